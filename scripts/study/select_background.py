from rlskat.study.background_choice import Selection, select_shard
from rlskat.study.job import running

with running(snakemake) as job:
    select_shard(job.study, job.settings(Selection), job.shard)
