from rlskat.stages.job import job
from rlskat.stages.multilocus_study import study_shard

with job(snakemake.log[0]):
    study_shard(
        snakemake.input.cohort,
        snakemake.input.markers,
        snakemake.params.settings,
        index=int(snakemake.wildcards.shard),
        count=snakemake.params.shards,
        out=snakemake.output.shard,
    )
