from rlskat.stages.heritability_results import aggregate
from rlskat.stages.job import job

with job(snakemake.log[0], snakemake.output.warnings):
    aggregate(
        snakemake.input.phenotypes,
        snakemake.input.plan,
        snakemake.input.prepared,
        snakemake.input.shards,
        snakemake.input.permuted,
        dict(snakemake.output),
    )
