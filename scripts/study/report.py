from rlskat.analyses.catalogue import ANALYSES
from rlskat.report.collect import write_report
from rlskat.run.plan import Pages, Plan
from rlskat.study.job import running

with running(snakemake) as job:
    plan = Plan(job.params.config, ANALYSES)
    out = Pages(**job.output)
    study = job.cohort if plan.has_samples else None, job.stores("phenotypes")
    write_report(plan, job.input.counts, *study, job.input.warnings, out)
