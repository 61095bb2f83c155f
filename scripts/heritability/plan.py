from rlskat.analyses.heritability.shard import Placing, plan_shards
from rlskat.study.job import running

with running(snakemake) as job:
    plan_shards(job.phenotypes, job.store("kernel"), job.settings(Placing), job.output.plan)
