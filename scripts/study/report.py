from rlskat.analyses.catalogue import ANALYSES
from rlskat.report.collect import write_report
from rlskat.run.plan import Pages, Plan
from rlskat.study.job import running

with running(snakemake) as job:
    plan = Plan(job.params.config, ANALYSES)
    out = Pages(**job.output)
    write_report(plan, job.input.counts, job.stores("phenotypes"), job.input.warnings, out)
