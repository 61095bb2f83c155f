from rlskat.analyses.heritability.case_control import warn_of_call_rates, warn_of_scale
from rlskat.analyses.heritability.plan import Placing, plan_shards, tell_of_method
from rlskat.io.stores.store import Store
from rlskat.study.job import running

with running(snakemake) as job:
    kernel, places = job.store("kernel"), job.stores("places")
    plan_shards(job.phenotypes, kernel, places, job.settings(Placing), job.output.plan)
    if job.params.genetic:
        warn_of_scale(job.phenotypes, Store(job.output.plan))
    tell_of_method(job.params.method, kernel.meta["matrix_free"])
    if job.input.genotypes:
        warn_of_call_rates(job.study, job.params.missing)
