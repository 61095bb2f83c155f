from rlskat.study.job import running
from rlskat.study.preprocess import preprocess

with running(snakemake) as job:
    name, normalize, out = job.params.name, job.params.normalize, job.output.prepared
    preprocess(job.cohort, job.store("kernel"), name, normalize, out, job.params.robust)
