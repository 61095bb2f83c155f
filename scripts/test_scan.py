from rlskat.stages.job import job
from rlskat.stages.scan import scan_shard

with job(snakemake.log[0]):
    scan_shard(
        snakemake.input.cohort,
        snakemake.input.phenotypes,
        snakemake.input.background,
        snakemake.params.settings,
        index=int(snakemake.wildcards.shard),
        count=snakemake.params.shards,
        out=snakemake.output.shard,
    )
