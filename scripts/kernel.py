from rlskat.stages.job import job
from rlskat.stages.kernel import build_kernel

with job(snakemake.log[0], snakemake.output.warnings):
    build_kernel(
        snakemake.input.cohort,
        snakemake.params.settings,
        snakemake.params.sex_codes,
        snakemake.threads,
        dict(snakemake.output),
        snakemake.input.pieces,
    )
