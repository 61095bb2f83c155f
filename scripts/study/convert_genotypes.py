from rlskat.study.job import running
from rlskat.study.qc import convert_genotypes

with running(snakemake) as job:
    convert_genotypes(job.params.source, job.output.store)
