from rlskat.stages.job import job
from rlskat.stages.report import write_report

with job(snakemake.log[0]):
    write_report(
        snakemake.params.config,
        snakemake.input.counts,
        snakemake.input.figures,
        snakemake.input.warnings,
        dict(snakemake.output),
    )
