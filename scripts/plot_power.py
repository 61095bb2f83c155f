from rlskat.stages.figures import power_figures
from rlskat.stages.job import job

with job(snakemake.log[0]):
    power_figures(snakemake.input.results, snakemake.params.level, snakemake.output)
