from rlskat.stages.job import job
from rlskat.stages.kernel import kernel_piece

with job(snakemake.log[0]):
    kernel_piece(
        snakemake.input.cohort,
        snakemake.params.settings,
        snakemake.params.sex_codes,
        snakemake.threads,
        index=int(snakemake.wildcards.shard),
        count=snakemake.params.shards,
        out=snakemake.output.shard,
    )
