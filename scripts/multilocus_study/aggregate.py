from rlskat.analyses.multilocus_study.results import aggregate
from rlskat.analyses.multilocus_study.shard import Settings
from rlskat.study.job import running

with running(snakemake) as job:
    aggregate(job.cohort, job.store("markers"), job.shards, job.settings(Settings), job.tables)
