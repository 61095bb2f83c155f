MULTILOCUS = config["multilocus"]


rule prepare_markers:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        kinship=named_files("kernel.file", "kernel.ids"),
    output:
        markers=directory(WORK / "multilocus" / "markers"),
    log:
        LOGS / "multilocus" / "markers.log",
    benchmark:
        BENCHMARKS / "multilocus" / "markers.tsv"
    conda:
        "../../envs/rlskat.yaml"
    threads: threads_of("prepare_markers")
    resources:
        mem_mb=memory_of("prepare_markers"),
        runtime=runtime_of("prepare_markers"),
    params:
        settings={
            "match_mrmlm": MULTILOCUS["match_mrmlm"],
            "ids": config["kernel"]["ids"],
            "kinship": next(iter(config["kernel"]["file"]), None),
        },
        code=code("prepare_markers"),
    script:
        "../../scripts/prepare_markers.py"


rule test_multilocus:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        phenotypes=rules.phenotypes.output.phenotypes,
        markers=rules.prepare_markers.output.markers,
    output:
        shard=directory(WORK / "multilocus" / "shards" / "{shard}"),
    log:
        LOGS / "multilocus" / "test_{shard}.log",
    benchmark:
        BENCHMARKS / "multilocus" / "test_{shard}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("test_multilocus"),
        runtime=runtime_of("test_multilocus"),
    params:
        settings=without(MULTILOCUS, "genes", "gene_distance"),
        shards=SHARDS["multilocus"],
        code=code("test_multilocus"),
    script:
        "../../scripts/test_multilocus.py"


rule aggregate_multilocus:
    input:
        cohort=rules.qc.output.cohort,
        phenotypes=rules.phenotypes.output.phenotypes,
        markers=rules.prepare_markers.output.markers,
        shards=shards_of(rules.test_multilocus, "multilocus"),
        genes=named_files("multilocus."),
    output:
        results=OUT / "multilocus" / "results.tsv",
        qtns=OUT / "multilocus" / "qtns.tsv",
        scan=OUT / "multilocus" / "scan.tsv",
        warnings=WARNINGS / "multilocus.txt",
    log:
        LOGS / "multilocus" / "aggregate.log",
    benchmark:
        BENCHMARKS / "multilocus" / "aggregate.tsv"
    localrule: trivial("aggregate_multilocus")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("aggregate_multilocus"),
        runtime=runtime_of("aggregate_multilocus"),
    params:
        settings=MULTILOCUS | {"sex_codes": SEX_CODES},
        stamps=stamps("multilocus."),
        code=code("aggregate_multilocus"),
    script:
        "../../scripts/aggregate_multilocus.py"


rule plot_multilocus:
    input:
        cohort=rules.qc.output.cohort,
        phenotypes=rules.phenotypes.output.phenotypes,
        markers=rules.prepare_markers.output.markers,
        shards=shards_of(rules.test_multilocus, "multilocus"),
        qtns=rules.aggregate_multilocus.output.qtns,
    output:
        figures=figures("multilocus"),
        traits=directory(OUT / "multilocus" / "traits"),
    log:
        LOGS / "multilocus" / "plot.log",
    benchmark:
        BENCHMARKS / "multilocus" / "plot.tsv"
    localrule: trivial("plot_multilocus")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("plot_multilocus"),
        runtime=runtime_of("plot_multilocus"),
    params:
        code=code("plot_multilocus"),
    script:
        "../../scripts/plot_multilocus.py"
