from rlskat.analyses.calibration.results import calibrate
from rlskat.study.job import running

with running(snakemake) as job:
    calibrate(job.store("prepared"), job.params.replicates, job.params.seed, job.tables)
