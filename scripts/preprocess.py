from rlskat.stages.job import job
from rlskat.stages.preprocess import preprocess

with job(snakemake.log[0], snakemake.output.warnings):
    preprocess(
        snakemake.input.cohort,
        snakemake.input.kernel,
        snakemake.params.name,
        snakemake.params.normalize,
        snakemake.output.prepared,
    )
