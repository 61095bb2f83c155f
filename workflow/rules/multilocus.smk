MULTILOCUS = config["multilocus"]


rule prepare_markers:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        kinship=config["kernel"]["file"],
    output:
        markers=directory(WORK / "multilocus" / "markers"),
    log:
        LOGS / "multilocus" / "markers.log",
    conda:
        "../../envs/rlskat.yaml"
    threads: 8
    params:
        settings={
            "match_mrmlm": MULTILOCUS["match_mrmlm"],
            "kinship": next(iter(config["kernel"]["file"]), None),
        },
        code=CODE,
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
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=without(MULTILOCUS, "genes", "gene_distance"),
        shards=SHARDS["multilocus"],
        code=CODE,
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
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=MULTILOCUS | {"sex_codes": SEX_CODES},
        code=CODE,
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
        figures=FIGURES["multilocus"],
        traits=directory(OUT / "multilocus" / "traits"),
    log:
        LOGS / "multilocus" / "plot.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        code=CODE,
    script:
        "../../scripts/plot_multilocus.py"
