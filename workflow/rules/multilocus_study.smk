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
    benchmark:
        BENCHMARKS / "multilocus_study" / "test_{shard}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("test_multilocus_study"),
        runtime=runtime_of("test_multilocus_study"),
    params:
        settings=STUDY,
        shards=SHARDS["multilocus_study"],
        code=code("test_multilocus_study"),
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
    benchmark:
        BENCHMARKS / "multilocus_study" / "aggregate.tsv"
    localrule: trivial("aggregate_multilocus_study")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("aggregate_multilocus_study"),
        runtime=runtime_of("aggregate_multilocus_study"),
    params:
        settings=STUDY,
        code=code("aggregate_multilocus_study"),
    script:
        "../../scripts/aggregate_multilocus_study.py"


rule plot_multilocus_study:
    input:
        results=rules.aggregate_multilocus_study.output.results,
        summary=rules.aggregate_multilocus_study.output.summary,
    output:
        figures("multilocus_study"),
    log:
        LOGS / "multilocus_study" / "plot.log",
    benchmark:
        BENCHMARKS / "multilocus_study" / "plot.tsv"
    localrule: trivial("plot_multilocus_study")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("plot_multilocus_study"),
        runtime=runtime_of("plot_multilocus_study"),
    params:
        code=code("plot_multilocus_study"),
    script:
        "../../scripts/plot_multilocus_study.py"
