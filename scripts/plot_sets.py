from rlskat.stages.figures import set_figures
from rlskat.stages.job import job

with job(snakemake.log[0]):
    set_figures(snakemake.input.results, snakemake.output)
