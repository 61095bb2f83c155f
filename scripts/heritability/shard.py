from rlskat.analyses.heritability.shard import score_shard
from rlskat.study.job import running

with running(snakemake) as job:
    score_shard(job.phenotypes, job.store("plan"), job.stores("prepared"), job.shard)
