from rlskat.stages.figures import multilocus_figures
from rlskat.stages.job import job

with job(snakemake.log[0]):
    multilocus_figures(
        snakemake.input.cohort,
        snakemake.input.phenotypes,
        snakemake.input.markers,
        snakemake.input.shards,
        snakemake.input.qtns,
        snakemake.output.traits,
        snakemake.output.figures,
    )
