from rlskat.study.job import running
from rlskat.study.kernel import KernelSettings, build_kernel

with running(snakemake) as job:
    settings = job.settings(KernelSettings)
    build_kernel(job.cohort, settings, job.shards, job.output.kernel, job.tables)
