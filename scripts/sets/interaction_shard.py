from rlskat.analyses.sets.interaction import Settings, interaction_shard
from rlskat.study.job import running

with running(snakemake) as job:
    settings, name = job.settings(Settings), job.params.covariate
    interaction_shard(job.study, job.store("sets"), job.input.background, settings, name, job.shard)
