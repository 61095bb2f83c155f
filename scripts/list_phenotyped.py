from rlskat.stages.job import job
from rlskat.stages.qc import list_phenotyped

with job(snakemake.log[0], snakemake.output.warnings):
    list_phenotyped(
        snakemake.params.genotypes,
        snakemake.params.kernel,
        snakemake.params.settings,
        snakemake.output.samples,
    )
