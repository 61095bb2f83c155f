from rlskat.stages.job import job
from rlskat.stages.simulation_studies import calibrate

with job(snakemake.log[0]):
    calibrate(
        snakemake.input.prepared,
        snakemake.params.settings,
        snakemake.params.seed,
        dict(snakemake.output),
    )
