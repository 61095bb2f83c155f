from rlskat.analyses.scan.shard import Settings, scan_shard
from rlskat.study.job import running

with running(snakemake) as job:
    scan_shard(job.study, job.input.background, job.settings(Settings), job.shard)
