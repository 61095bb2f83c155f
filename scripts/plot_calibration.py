from rlskat.stages.figures import calibration_figures
from rlskat.stages.job import job

with job(snakemake.log[0]):
    calibration_figures(snakemake.input.results, snakemake.output)
