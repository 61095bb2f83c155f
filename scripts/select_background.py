from rlskat.stages.background import select_shard
from rlskat.stages.job import job

with job(snakemake.log[0]):
    select_shard(
        snakemake.input.cohort,
        snakemake.input.phenotypes,
        snakemake.params.settings,
        index=int(snakemake.wildcards.shard),
        count=snakemake.params.shards,
        out=snakemake.output.shard,
    )
