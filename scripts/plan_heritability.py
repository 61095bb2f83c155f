from rlskat.stages.heritability import plan_tests
from rlskat.stages.job import job

with job(snakemake.log[0], snakemake.output.warnings):
    plan_tests(
        snakemake.input.phenotypes,
        snakemake.input.kernel,
        next(iter(snakemake.input.positions), None),
        leave_out_cis=snakemake.params.leave_out_cis,
        sex_codes=snakemake.params.sex_codes,
        out=snakemake.output.plan,
    )
