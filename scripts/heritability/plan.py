from rlskat.analyses.heritability.call_rates import warn_of_call_rates
from rlskat.analyses.heritability.shard import Placing, plan_shards
from rlskat.study.job import running

with running(snakemake) as job:
    plan_shards(job.phenotypes, job.store("kernel"), job.settings(Placing), job.output.plan)
    if job.input.genotypes:
        warn_of_call_rates(job.study, job.params.missing)
