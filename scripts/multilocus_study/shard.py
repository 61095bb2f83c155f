from rlskat.analyses.multilocus_study.shard import Settings, study_shard
from rlskat.study.job import running

with running(snakemake) as job:
    study_shard(job.cohort, job.store("markers"), job.settings(Settings), job.shard)
