from rlskat.stages.figures import scan_figures
from rlskat.stages.job import job

with job(snakemake.log[0]):
    scan_figures(snakemake.input.results, snakemake.output)
