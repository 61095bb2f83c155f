from rlskat.stages.job import job
from rlskat.stages.multilocus import test_shard

with job(snakemake.log[0]):
    test_shard(
        snakemake.input.cohort,
        snakemake.input.phenotypes,
        snakemake.input.markers,
        snakemake.params.settings,
        index=int(snakemake.wildcards.shard),
        count=snakemake.params.shards,
        out=snakemake.output.shard,
    )
