from rlskat.analyses.meta.shard import Settings, meta_shard
from rlskat.study.job import running

with running(snakemake) as job:
    meta_shard(job.store("plan"), job.settings(Settings), job.shard)
