from rlskat.study.factors import Wanted, genotype_pcs
from rlskat.study.job import running
from rlskat.study.kernel_snps import KernelSettings

with running(snakemake) as job:
    wanted = Wanted(job.params.number, job.output.cohort, job.tables)
    genotype_pcs(job.cohort, job.settings(KernelSettings), wanted, job.params.matrix_free)
