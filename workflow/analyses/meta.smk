META = PLAN.known["meta"]
META_SETTINGS = only(config["sets"], "tests", "scaling", "weights", "min_maf", "max_maf")
META_INPUTS = {"plan": WORK / "meta/plan", "scores": named_files("meta.")}


use rule step as plan_meta with:
    input:
        named_files("meta.", "sets.masks", "sets.weights", "sets.phenotypes"),
    output:
        plan=directory(WORK / "meta/plan"),
        warnings=WARNINGS / "plan_meta.txt",
    pathvars:
        job="meta/plan",
    localrule: trivial("plan_meta")
    resources:
        **needs("plan_meta"),
    params:
        **runs("meta/plan"),
        settings=META.settings
        | only(config["sets"], "phenotypes", "masks", "weights")
        | only(config, "genome_build"),


use rule step as test_meta with:
    input:
        **META_INPUTS,
    output:
        shard=directory(WORK / "meta/shards/{shard}"),
    pathvars:
        job="meta/test_{shard}",
    resources:
        **needs("test_meta"),
    params:
        **runs("meta/shard"),
        settings=META_SETTINGS,
        shards=META.shards,


use rule step as aggregate_meta with:
    input:
        **META_INPUTS,
        shards=shards_of(META),
    output:
        **streamed(META, "summary", "combined", "cohorts", "mismatches"),
        strongest=META.shown()["strongest"],
        warnings=WARNINGS / "meta.txt",
    pathvars:
        job="meta/aggregate",
    localrule: trivial("aggregate_meta")
    resources:
        **needs("aggregate_meta"),
    params:
        **runs("meta/aggregate"),
        **config["results"],
        settings=META_SETTINGS,


use rule step as plot_meta with:
    input:
        **tables(META, "cohorts"),
        **view_of(META),
        strongest=META.shown()["strongest"],
    output:
        figures=figures(META),
    pathvars:
        job="meta/plot",
    localrule: trivial("plot_meta")
    resources:
        **needs("plot_meta"),
    params:
        **runs("meta/plot"),
