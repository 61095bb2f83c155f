from rlskat.stages.job import job
from rlskat.stages.set_index import index_sets

with job(snakemake.log[0], snakemake.output.warnings):
    index_sets(
        snakemake.input.cohort,
        snakemake.params.settings,
        snakemake.params.sex_codes,
        dict(snakemake.output),
    )
