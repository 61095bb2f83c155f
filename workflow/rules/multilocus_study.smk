STUDY = config["multilocus_study"] | {
    "seed": config["seed"],
    "match_mrmlm": MULTILOCUS["match_mrmlm"],
}


rule test_multilocus_study:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        markers=rules.prepare_markers.output.markers,
    output:
        shard=directory(WORK / "multilocus_study" / "shards" / "{shard}"),
    log:
        LOGS / "multilocus_study" / "test_{shard}.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=STUDY,
        shards=SHARDS["multilocus_study"],
        code=CODE,
    script:
        "../../scripts/test_multilocus_study.py"


rule aggregate_multilocus_study:
    input:
        cohort=rules.qc.output.cohort,
        markers=rules.prepare_markers.output.markers,
        shards=shards_of(rules.test_multilocus_study, "multilocus_study"),
    output:
        results=OUT / "multilocus_study" / "results.tsv",
        summary=OUT / "multilocus_study" / "summary.tsv",
        warnings=WARNINGS / "multilocus_study.txt",
    log:
        LOGS / "multilocus_study" / "aggregate.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=STUDY,
        code=CODE,
    script:
        "../../scripts/aggregate_multilocus_study.py"


rule plot_multilocus_study:
    input:
        results=rules.aggregate_multilocus_study.output.results,
        summary=rules.aggregate_multilocus_study.output.summary,
    output:
        FIGURES["multilocus_study"],
    log:
        LOGS / "multilocus_study" / "plot.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        code=CODE,
    script:
        "../../scripts/plot_multilocus_study.py"
