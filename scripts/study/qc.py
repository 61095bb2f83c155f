from rlskat.study.cohort.qc import Settings, run_qc
from rlskat.study.cohort.sources import read_phenotyped
from rlskat.study.job import running

with running(snakemake) as job:
    phenotyped = read_phenotyped(job.input.phenotyped)
    job.tables.write(**run_qc(phenotyped, job.settings(Settings), job.threads, job.output.cohort))
