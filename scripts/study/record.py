from rlskat.study.job import running
from rlskat.study.record import record_run

with running(snakemake) as job:
    record_run(job.params.config, job.input, job.output.record)
