from rlskat.stages.heritability import test_shard
from rlskat.stages.job import job

with job(snakemake.log[0]):
    test_shard(
        snakemake.input.phenotypes,
        snakemake.input.plan,
        snakemake.input.prepared,
        int(snakemake.wildcards.shard),
        snakemake.params.shards,
        snakemake.output.shard,
    )
