from rlskat.stages.job import job
from rlskat.stages.simulation_studies import estimate_power

with job(snakemake.log[0]):
    estimate_power(
        snakemake.input.prepared,
        snakemake.params.settings,
        snakemake.params.seed,
        snakemake.output.results,
    )
