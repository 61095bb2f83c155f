from rlskat.study.job import running
from rlskat.study.kernel import KernelSettings, kernel_piece

with running(snakemake) as job:
    kernel_piece(job.cohort, job.settings(KernelSettings), job.shard)
