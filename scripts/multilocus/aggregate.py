from rlskat.analyses.multilocus.results import Settings, aggregate
from rlskat.study.job import running

with running(snakemake) as job:
    aggregate(job.study, job.store("markers"), job.shards, job.settings(Settings), job.tables)
