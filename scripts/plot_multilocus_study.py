from rlskat.stages.figures import study_figures
from rlskat.stages.job import job

with job(snakemake.log[0]):
    study_figures(snakemake.input.results, snakemake.input.summary, snakemake.output)
