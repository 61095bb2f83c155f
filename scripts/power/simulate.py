from rlskat.analyses.power.results import Settings, estimate_power
from rlskat.study.job import running

with running(snakemake) as job:
    estimate_power(job.store("prepared"), job.settings(Settings), job.tables)
