from rlskat.stages.heritability import permute_shard
from rlskat.stages.job import job

with job(snakemake.log[0]):
    permute_shard(
        snakemake.input.phenotypes,
        snakemake.input.shards,
        snakemake.input.prepared,
        snakemake.params.settings,
        seed=snakemake.params.seed,
        index=int(snakemake.wildcards.shard),
        count=snakemake.params.shards,
        out=snakemake.output.shard,
    )
