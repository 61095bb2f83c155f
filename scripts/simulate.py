from rlskat.stages.job import job
from rlskat.stages.simulate import simulate

with job(snakemake.log[0]):
    simulate(snakemake.params.settings, snakemake.params.seed, dict(snakemake.output))
