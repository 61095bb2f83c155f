from rlskat.analyses.meta.plan import Settings, plan_meta
from rlskat.study.job import running

with running(snakemake) as job:
    plan_meta(job.settings(Settings), job.output.plan)
