from rlskat.study.background_choice import plan_chromosomes
from rlskat.study.job import running

with running(snakemake) as job:
    plan_chromosomes(job.store("kernel"), job.stores("sets"), job.wildcards.owner, job.output.names)
