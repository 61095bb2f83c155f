from rlskat.stages.crosscheck import sample_tests
from rlskat.stages.job import job

with job(snakemake.log[0]):
    sample_tests(
        snakemake.input.results,
        snakemake.input.phenotypes,
        snakemake.input.prepared,
        snakemake.output.sample,
    )
