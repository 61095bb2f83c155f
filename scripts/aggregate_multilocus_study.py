from rlskat.stages.job import job
from rlskat.stages.multilocus_study import aggregate

with job(snakemake.log[0], snakemake.output.warnings):
    aggregate(
        snakemake.input.cohort,
        snakemake.input.markers,
        snakemake.input.shards,
        snakemake.params.settings,
        dict(snakemake.output),
    )
