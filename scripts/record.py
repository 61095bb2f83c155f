from rlskat.stages.job import job
from rlskat.stages.record import record_run

with job(snakemake.log[0]):
    record_run(snakemake.params.config, snakemake.input, snakemake.output.record)
