from rlskat.analyses.sets.scores import Settings, join_scores
from rlskat.study.job import running

with running(snakemake) as job:
    settings = job.settings(Settings)
    join_scores(job.study, job.store("sets"), job.stores("shards"), settings, job.output.scores)
