from rlskat.study.job import running
from rlskat.study.preprocess import preprocess

with running(snakemake) as job:
    name, normalize = job.params.name, job.params.normalize
    preprocess(job.cohort, job.store("kernel"), name, normalize, job.output.prepared)
