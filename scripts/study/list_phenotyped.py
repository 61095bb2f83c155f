from rlskat.study.cohort.sources import Sources, list_phenotyped
from rlskat.study.job import running

with running(snakemake) as job:
    list_phenotyped(job.settings(Sources), job.output.samples)
