import sys

HERITABILITY = PLAN.known["heritability"]
PERMUTATION_SHARDS = min(HERITABILITY.shards, HERITABILITY.settings["permute_top"])
plan_folder = lambda: Path(checkpoints.plan_heritability.get().output.plan)
planned_kernels = lambda: yaml.safe_load((plan_folder() / "meta.json").read_text())["kernels"]
kernel_names = lambda: list(
    map(file_stem, kernels.fixed_kernels(config["kernel"]) or planned_kernels())
)
prepared_kernels = lambda w: [WORK / "prepared" / name for name in kernel_names()]
SCORED = {
    "phenotypes": WORK / "phenotypes",
    "plan": WORK / "heritability/plan",
    "prepared": prepared_kernels,
}
MORE_WARNINGS["heritability"] = lambda: [f"preprocess/{name}" for name in kernel_names()]


checkpoint plan_heritability:
    input:
        **PLACES,
        cohort=WORK / "cohort",
        genotypes=[] if own_kernels(config) else GENOTYPES,
        phenotypes=WORK / "phenotypes",
        kernel=WORK / "kernel",
    output:
        plan=directory(WORK / "heritability/plan"),
        warnings=WARNINGS / "plan_heritability.txt",
    log:
        LOGS / "heritability/plan.log",
    benchmark:
        BENCHMARKS / "heritability/plan.tsv"
    localrule: trivial("plan_heritability")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        **needs("plan_heritability"),
    params:
        **runs("heritability/plan"),
        genetic=kernels.are_genetic(config),
        settings=only(config["phenotypes"], "prevalence") | only(config["kernel"], "leave_out_cis"),
        missing=config["kernel"]["missing"],
        method=config["kernel"]["method"],
    script:
        "../../scripts/start.py"


use rule step as test_heritability with:
    input:
        **SCORED,
        **(COHORT if PLAN.matrix_free else {}),
    output:
        shard=directory(WORK / "heritability/shards/{shard}"),
    pathvars:
        job="heritability/test_{shard}",
    threads: threads_of("test_heritability")
    resources:
        **needs("test_heritability"),
    params:
        **runs(f"heritability/shard{MATRIX_FREE}"),
        **ROBUST,
        shards=HERITABILITY.shards,


use rule step as permute_heritability with:
    input:
        **SCORED,
        shards=shards_of(HERITABILITY),
    output:
        shard=directory(WORK / "heritability/permuted/{shard}"),
    pathvars:
        job="heritability/permute_{shard}",
    resources:
        **needs("permute_heritability"),
    params:
        **runs("heritability/permute"),
        settings=HERITABILITY.settings | SEED,
        shards=PERMUTATION_SHARDS,


use rule step as aggregate_heritability with:
    input:
        **PLACES,
        **SCORED,
        shards=shards_of(HERITABILITY),
        permuted=numbered("heritability/permuted", PERMUTATION_SHARDS),
    output:
        **streamed(HERITABILITY, "kernels", "summary"),
        warnings=WARNINGS / "heritability.txt",
    pathvars:
        job="heritability/aggregate",
    localrule: trivial("aggregate_heritability")
    resources:
        **needs("aggregate_heritability"),
    params:
        **runs("heritability/aggregate"),
        **config["results"],
        unrelated=config["qc"]["relatedness"] is not None,


use rule step as plot_heritability with:
    input:
        **view_of(HERITABILITY),
        prepared=prepared_kernels,
    output:
        figures=figures(HERITABILITY),
    pathvars:
        job="heritability/plot",
    localrule: trivial("plot_heritability")
    resources:
        **needs("plot_heritability"),
    params:
        **runs("heritability/plot"),
        genetic=kernels.are_genetic(config),


use rule step as sample_crosscheck with:
    input:
        **SCORED,
        **view_of(HERITABILITY),
    output:
        sample=WORK / "crosscheck.json",
    pathvars:
        job="crosscheck/sample",
    resources:
        **needs("sample_crosscheck"),
    params:
        **runs("heritability/sample"),


rule crosscheck:
    input:
        sample=WORK / "crosscheck.json",
    output:
        results=OUT / "crosscheck/results.tsv",
    log:
        LOGS / "crosscheck/chiscore.log",
    benchmark:
        BENCHMARKS / "crosscheck/chiscore.tsv"
    conda:
        "../../envs/chiscore.yaml"
    resources:
        mem_mb=1000,
        runtime=30,
    params:
        **runs("heritability/crosscheck"),
        python=config["crosscheck_python"],
        launcher=[sys.executable, str(workflow_root() / "scripts/heritability/run_crosscheck.py")],
    shell:
        # chiscore's Python cannot import rlskat, so this one runs it and publishes its table.
        "{params.launcher:q} {params.outdir:q} {log:q} {params.python:q} "
        "{input.sample:q} {output.results:q}"
