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
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=without(config["sets"], *SET_SETTINGS),
        sex_codes=SEX_CODES,
        code=CODE,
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
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=SET_SETTINGS,
        shards=SHARDS["sets"],
        code=CODE,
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
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=SET_SETTINGS,
        code=CODE,
    script:
        "../../scripts/aggregate_sets.py"


rule plot_sets:
    input:
        results=rules.aggregate_sets.output.results,
    output:
        FIGURES["sets"],
    log:
        LOGS / "sets" / "plot.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        code=CODE,
    script:
        "../../scripts/plot_sets.py"
