SCAN_SETTINGS = config["scan"] | {
    key: config["lmm_sets"][key] for key in ("exclusion_cm", "cm_per_mb")
}


rule test_scan:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        phenotypes=rules.phenotypes.output.phenotypes,
        background=lambda wildcards: background_files("scan"),
    output:
        shard=directory(WORK / "scan" / "shards" / "{shard}"),
    log:
        LOGS / "scan" / "test_{shard}.log",
    benchmark:
        BENCHMARKS / "scan" / "test_{shard}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("test_scan"),
        runtime=runtime_of("test_scan"),
    params:
        settings=SCAN_SETTINGS,
        shards=SHARDS["scan"],
        code=code("test_scan"),
    script:
        "../../scripts/test_scan.py"


rule aggregate_scan:
    input:
        cohort=rules.qc.output.cohort,
        phenotypes=rules.phenotypes.output.phenotypes,
        shards=shards_of(rules.test_scan, "scan"),
        plan=background_plan("scan"),
    output:
        results=OUT / "scan" / "results.tsv",
        summary=OUT / "scan" / "summary.tsv",
        inflation=OUT / "scan" / "inflation.tsv",
        warnings=WARNINGS / "scan.txt",
    log:
        LOGS / "scan" / "aggregate.log",
    benchmark:
        BENCHMARKS / "scan" / "aggregate.tsv"
    localrule: trivial("aggregate_scan")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("aggregate_scan"),
        runtime=runtime_of("aggregate_scan"),
    params:
        settings=SCAN_SETTINGS,
        code=code("aggregate_scan"),
    script:
        "../../scripts/aggregate_scan.py"


rule plot_scan:
    input:
        results=rules.aggregate_scan.output.results,
    output:
        figures("scan"),
    log:
        LOGS / "scan" / "plot.log",
    benchmark:
        BENCHMARKS / "scan" / "plot.tsv"
    localrule: trivial("plot_scan")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("plot_scan"),
        runtime=runtime_of("plot_scan"),
    params:
        code=code("plot_scan"),
    script:
        "../../scripts/plot_scan.py"
