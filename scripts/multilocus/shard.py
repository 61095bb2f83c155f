from rlskat.analyses.multilocus.shard import Settings, map_shard
from rlskat.study.job import running

with running(snakemake) as job:
    map_shard(job.study, job.store("markers"), job.settings(Settings), job.shard)
