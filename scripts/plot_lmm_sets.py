from rlskat.stages.figures import lmm_figures
from rlskat.stages.job import job

with job(snakemake.log[0]):
    lmm_figures(
        snakemake.input.results,
        snakemake.input.fits,
        snakemake.input.phenotypes,
        snakemake.input.shards,
        snakemake.output,
    )
