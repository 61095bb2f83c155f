from rlskat.stages.job import job
from rlskat.stages.qc import run_qc

with job(snakemake.log[0], snakemake.output.warnings):
    run_qc(
        genotypes=snakemake.params.genotypes,
        kernels=list(snakemake.input.kernels),
        phenotypes=snakemake.input.phenotypes,
        covariates=snakemake.params.covariates,
        settings=snakemake.params.settings,
        threads=snakemake.threads,
        out=dict(snakemake.output),
    )
