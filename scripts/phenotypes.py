from rlskat.stages.job import job
from rlskat.stages.phenotypes import convert_phenotypes

with job(snakemake.log[0], snakemake.output.warnings):
    convert_phenotypes(
        snakemake.input.cohort, snakemake.params.settings, snakemake.output.phenotypes
    )
