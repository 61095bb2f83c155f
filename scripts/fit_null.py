from rlskat.stages.job import job
from rlskat.stages.lmm_sets_results import fit_nulls

with job(snakemake.log[0], snakemake.output.warnings):
    fit_nulls(snakemake.input.phenotypes, snakemake.input.shards, snakemake.output.fits)
