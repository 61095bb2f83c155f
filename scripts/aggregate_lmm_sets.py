from rlskat.stages.job import job
from rlskat.stages.lmm_sets_results import aggregate

with job(snakemake.log[0], snakemake.output.warnings):
    aggregate(
        snakemake.input.cohort,
        snakemake.input.phenotypes,
        snakemake.input.sets,
        snakemake.input.shards,
        snakemake.input.fits,
        snakemake.input.selection,
        snakemake.params.settings,
        dict(snakemake.output),
    )
