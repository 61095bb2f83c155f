from rlskat.stages.job import job
from rlskat.stages.markers import prepare_markers

with job(snakemake.log[0]):
    prepare_markers(
        snakemake.input.cohort,
        snakemake.params.settings,
        snakemake.threads,
        snakemake.output.markers,
    )
