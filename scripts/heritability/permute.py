from rlskat.analyses.heritability.permute import Permuting, permute_shard
from rlskat.study.job import running

with running(snakemake) as job:
    prepared = job.stores("prepared")
    permute_shard(job.phenotypes, job.shards, prepared, job.settings(Permuting), job.shard)
