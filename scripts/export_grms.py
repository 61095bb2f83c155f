from rlskat.stages.job import job
from rlskat.stages.kernel_parts import export_grms

with job(snakemake.log[0]):
    export_grms(snakemake.input.cohort, snakemake.input.kernel, snakemake.output.folder)
