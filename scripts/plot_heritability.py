from rlskat.stages.figures import heritability_figures
from rlskat.stages.job import job

with job(snakemake.log[0]):
    heritability_figures(
        snakemake.input.results, snakemake.input.kernels, snakemake.input.prepared, snakemake.output
    )
