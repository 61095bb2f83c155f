from rlskat.stages.job import job
from rlskat.stages.qc import convert_genotypes

with job(snakemake.log[0]):
    convert_genotypes(snakemake.params.source, snakemake.output.store)
