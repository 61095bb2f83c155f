LMM_SETTINGS = config["lmm_sets"] | {"seed": config["seed"]}


rule test_lmm_sets:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        phenotypes=rules.phenotypes.output.phenotypes,
        sets=rules.index_sets.output.sets,
        background=lambda wildcards: background_files("lmm_sets"),
    output:
        shard=directory(WORK / "lmm_sets" / "shards" / "{shard}"),
    log:
        LOGS / "lmm_sets" / "test_{shard}.log",
    benchmark:
        BENCHMARKS / "lmm_sets" / "test_{shard}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("test_lmm_sets"),
        runtime=runtime_of("test_lmm_sets"),
    params:
        settings=LMM_SETTINGS,
        shards=SHARDS["lmm_sets"],
        code=code("test_lmm_sets"),
    script:
        "../../scripts/test_lmm_sets.py"


rule fit_null:
    input:
        phenotypes=rules.phenotypes.output.phenotypes,
        shards=shards_of(rules.test_lmm_sets, "lmm_sets"),
        plan=background_plan("lmm_sets"),
    output:
        fits=OUT / "lmm_sets" / "null_fit.tsv",
        warnings=WARNINGS / "fit_null.txt",
    log:
        LOGS / "lmm_sets" / "fit_null.log",
    benchmark:
        BENCHMARKS / "lmm_sets" / "fit_null.tsv"
    localrule: trivial("fit_null")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("fit_null"),
        runtime=runtime_of("fit_null"),
    params:
        code=code("fit_null"),
    script:
        "../../scripts/fit_null.py"


rule aggregate_lmm_sets:
    input:
        cohort=rules.qc.output.cohort,
        phenotypes=rules.phenotypes.output.phenotypes,
        sets=rules.index_sets.output.sets,
        shards=shards_of(rules.test_lmm_sets, "lmm_sets"),
        fits=rules.fit_null.output.fits,
        selection=background_files("lmm_sets") if LMM_SETTINGS["background"] == "select" else [],
    output:
        results=OUT / "lmm_sets" / "results.tsv",
        summary=OUT / "lmm_sets" / "summary.tsv",
        set_size=OUT / "lmm_sets" / "set_size.tsv",
        background=OUT / "lmm_sets" / "selected_snps.tsv",
        warnings=WARNINGS / "lmm_sets.txt",
    log:
        LOGS / "lmm_sets" / "aggregate.log",
    benchmark:
        BENCHMARKS / "lmm_sets" / "aggregate.tsv"
    localrule: trivial("aggregate_lmm_sets")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("aggregate_lmm_sets"),
        runtime=runtime_of("aggregate_lmm_sets"),
    params:
        settings=LMM_SETTINGS,
        code=code("aggregate_lmm_sets"),
    script:
        "../../scripts/aggregate_lmm_sets.py"


rule plot_lmm_sets:
    input:
        results=rules.aggregate_lmm_sets.output.results,
        fits=rules.fit_null.output.fits,
        phenotypes=rules.phenotypes.output.phenotypes,
        shards=shards_of(rules.test_lmm_sets, "lmm_sets"),
    output:
        figures("lmm_sets"),
    log:
        LOGS / "lmm_sets" / "plot.log",
    benchmark:
        BENCHMARKS / "lmm_sets" / "plot.tsv"
    localrule: trivial("plot_lmm_sets")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("plot_lmm_sets"),
        runtime=runtime_of("plot_lmm_sets"),
    params:
        code=code("plot_lmm_sets"),
    script:
        "../../scripts/plot_lmm_sets.py"
