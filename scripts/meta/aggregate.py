from rlskat.analyses.meta.results import Settings, aggregate
from rlskat.study.job import running
from rlskat.study.results.streamed import Output

with running(snakemake) as job:
    results = Output(job.tables, job.output.view, job.params.max_p)
    aggregate(job.store("plan"), job.shards, job.settings(Settings), results)
