from rlskat.study.job import running
from rlskat.study.simulate import Settings, simulate

with running(snakemake) as job:
    simulate(job.settings(Settings), dict(job.output))
