EXPERIMENTS = PLAN.known["multilocus_study"]


use rule step as test_multilocus_study with:
    input:
        **COHORT,
        markers=WORK / "multilocus/markers",
    output:
        shard=directory(WORK / "multilocus_study/shards/{shard}"),
    pathvars:
        job="multilocus_study/test_{shard}",
    resources:
        **needs("test_multilocus_study"),
    params:
        **runs("multilocus_study/shard"),
        settings=EXPERIMENTS.settings | MRMLM | SEED,
        shards=EXPERIMENTS.shards,


use rule step as aggregate_multilocus_study with:
    input:
        **COHORT,
        markers=WORK / "multilocus/markers",
        shards=shards_of(EXPERIMENTS),
    output:
        **tables(EXPERIMENTS, "results", "summary"),
        warnings=WARNINGS / "multilocus_study.txt",
    pathvars:
        job="multilocus_study/aggregate",
    localrule: trivial("aggregate_multilocus_study")
    resources:
        **needs("aggregate_multilocus_study"),
    params:
        **runs("multilocus_study/aggregate"),
        settings=EXPERIMENTS.settings | MRMLM | SEED,


use rule step as plot_multilocus_study with:
    input:
        **tables(EXPERIMENTS, "results", "summary"),
    output:
        figures=figures(EXPERIMENTS),
    pathvars:
        job="multilocus_study/plot",
    localrule: trivial("plot_multilocus_study")
    resources:
        **needs("plot_multilocus_study"),
    params:
        **runs("multilocus_study/plot"),
