from rlskat.analyses.scan.interaction import Settings, aggregate
from rlskat.study.job import running
from rlskat.study.results.streamed import Output

with running(snakemake) as job:
    results, name = Output(job.tables, job.output.view, job.params.max_p), job.params.covariate
    aggregate(job.study, job.shards, job.settings(Settings), name, results)
