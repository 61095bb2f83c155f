from rlskat.analyses.heritability.results import aggregate, describe_kernels
from rlskat.study.job import running
from rlskat.study.shards import Shards

with running(snakemake) as job:
    aggregate(job.phenotypes, job.store("plan"), job.shards, Shards(job.input.permuted), job.tables)
    describe_kernels(job.stores("prepared"), job.tables)
