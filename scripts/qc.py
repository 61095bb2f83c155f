from rlskat.stages.job import job
from rlskat.stages.qc import run_qc

with job(snakemake.log[0], snakemake.output.warnings):
    run_qc(
        snakemake.params.genotypes,
        snakemake.input.phenotyped,
        snakemake.params.config,
        snakemake.threads,
        dict(snakemake.output),
    )
