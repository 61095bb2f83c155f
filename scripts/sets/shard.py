from rlskat.analyses.sets.shard import Settings, score_shard
from rlskat.study.job import running

with running(snakemake) as job:
    score_shard(job.study, job.store("sets"), job.settings(Settings), job.shard)
