from rlskat.study.job import running
from rlskat.study.kernel import kernel_piece
from rlskat.study.kernel_snps import KernelSettings

with running(snakemake) as job:
    kernel_piece(job.cohort, job.settings(KernelSettings), job.shard)
