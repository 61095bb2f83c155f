SET_SETTINGS = {key: config["sets"][key] for key in ("tests", "phenotypes")}


rule index_sets:
    input:
        cohort=rules.qc.output.cohort,
        tables=named_files("sets."),
    output:
        sets=directory(WORK / "sets" / "index"),
        table=OUT / "sets" / "sets.tsv",
        warnings=WARNINGS / "index_sets.txt",
    log:
        LOGS / "sets" / "index.log",
    benchmark:
        BENCHMARKS / "sets" / "index.tsv"
    localrule: trivial("index_sets")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("index_sets"),
        runtime=runtime_of("index_sets"),
    params:
        settings=without(config["sets"], *SET_SETTINGS),
        sex_codes=SEX_CODES,
        stamps=stamps("sets."),
        code=code("index_sets"),
    script:
        "../../scripts/index_sets.py"


rule test_sets:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        phenotypes=rules.phenotypes.output.phenotypes,
        sets=rules.index_sets.output.sets,
    output:
        shard=directory(WORK / "sets" / "shards" / "{shard}"),
    log:
        LOGS / "sets" / "test_{shard}.log",
    benchmark:
        BENCHMARKS / "sets" / "test_{shard}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("test_sets"),
        runtime=runtime_of("test_sets"),
    params:
        settings=SET_SETTINGS,
        shards=SHARDS["sets"],
        code=code("test_sets"),
    script:
        "../../scripts/test_sets.py"


rule aggregate_sets:
    input:
        cohort=rules.qc.output.cohort,
        phenotypes=rules.phenotypes.output.phenotypes,
        sets=rules.index_sets.output.sets,
        shards=shards_of(rules.test_sets, "sets"),
    output:
        results=OUT / "sets" / "results.tsv",
        summary=OUT / "sets" / "summary.tsv",
        warnings=WARNINGS / "sets.txt",
    log:
        LOGS / "sets" / "aggregate.log",
    benchmark:
        BENCHMARKS / "sets" / "aggregate.tsv"
    localrule: trivial("aggregate_sets")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("aggregate_sets"),
        runtime=runtime_of("aggregate_sets"),
    params:
        settings=SET_SETTINGS,
        code=code("aggregate_sets"),
    script:
        "../../scripts/aggregate_sets.py"


rule plot_sets:
    input:
        results=rules.aggregate_sets.output.results,
    output:
        figures("sets"),
    log:
        LOGS / "sets" / "plot.log",
    benchmark:
        BENCHMARKS / "sets" / "plot.tsv"
    localrule: trivial("plot_sets")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("plot_sets"),
        runtime=runtime_of("plot_sets"),
    params:
        code=code("plot_sets"),
    script:
        "../../scripts/plot_sets.py"
