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
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=SCAN_SETTINGS,
        shards=SHARDS["scan"],
        code=CODE,
    script:
        "../../scripts/test_scan.py"


rule aggregate_scan:
    input:
        cohort=rules.qc.output.cohort,
        phenotypes=rules.phenotypes.output.phenotypes,
        shards=shards_of(rules.test_scan, "scan"),
    output:
        results=OUT / "scan" / "results.tsv",
        summary=OUT / "scan" / "summary.tsv",
        inflation=OUT / "scan" / "inflation.tsv",
        warnings=WARNINGS / "scan.txt",
    log:
        LOGS / "scan" / "aggregate.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=SCAN_SETTINGS,
        code=CODE,
    script:
        "../../scripts/aggregate_scan.py"


rule plot_scan:
    input:
        results=rules.aggregate_scan.output.results,
    output:
        FIGURES["scan"],
    log:
        LOGS / "scan" / "plot.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        code=CODE,
    script:
        "../../scripts/plot_scan.py"
