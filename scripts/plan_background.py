from rlskat.stages.background import plan_chromosomes
from rlskat.stages.job import job

with job(snakemake.log[0]):
    plan_chromosomes(
        snakemake.input.kernel,
        next(iter(snakemake.input.sets), None),
        snakemake.wildcards.owner,
        snakemake.output.names,
    )
