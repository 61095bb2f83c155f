SETS = PLAN.known["sets"]
SET_SETTINGS = only(SETS.settings, "tests", "phenotypes", "background") | ROBUST
SET_SETTINGS |= only(config["lmm_sets"], "exclusion_cm", "cm_per_mb")
STRONGEST = {"strongest": SETS.shown()["strongest"]}


use rule step as test_sets with:
    input:
        **STUDY,
        sets=WORK / "sets/index",
        chosen=named_files("sets.phenotypes"),
        background=lambda w: background_files(SETS),
    output:
        shard=directory(WORK / "sets/shards/{shard}"),
    pathvars:
        job="sets/test_{shard}",
    resources:
        **needs("test_sets"),
    params:
        **runs("sets/shard"),
        settings=SET_SETTINGS,
        shards=SETS.shards,


if SETS.matrix_free:

    use rule step as exact_sets with:
        input:
            **STUDY,
            sets=WORK / "sets/index",
            background=background_files(SETS),
            shards=shards_of(SETS),
        output:
            shard=directory(WORK / "sets/exact/{shard}"),
        pathvars:
            job="sets/exact_{shard}",
        threads: threads_of("exact_sets")
        resources:
            **needs("exact_sets"),
        params:
            **runs("sets/exact"),
            settings=SET_SETTINGS,
            shards=SETS.fit_shards,


use rule step as aggregate_sets with:
    input:
        **PLACES,
        **STUDY,
        sets=WORK / "sets/index",
        shards=shards_of(SETS),
        exact=exact_shards(SETS),
        plan=background_plan(SETS),
    output:
        **tables(SETS, *["variances"] * SETS.matrix_free),
        **streamed(SETS, "summary", "combined"),
        **STRONGEST,
        warnings=WARNINGS / "sets.txt",
    pathvars:
        job="sets/aggregate",
    localrule: trivial("aggregate_sets")
    resources:
        **needs("aggregate_sets"),
    params:
        **runs("sets/aggregate"),
        **config["results"],
        **only(config["kernel"], "method"),
        settings=SET_SETTINGS,


if SETS.settings["write_scores"]:

    use rule step as write_scores with:
        input:
            **STUDY,
            sets=WORK / "sets/index",
            shards=shards_of(SETS),
        output:
            scores=directory(SETS.folder / "scores"),
            warnings=WARNINGS / "scores.txt",
        pathvars:
            job="sets/scores",
        resources:
            **needs("write_scores"),
        params:
            **runs("sets/scores"),
            settings=only(SETS.settings, "phenotypes", "background")
            | only(config["phenotypes"], "transform"),


use rule step as describe_hits with:
    input:
        **PLACES,
        **STUDY,
        **STRONGEST,
        sets=WORK / "sets/index",
        background=lambda w: background_files(SETS),
    output:
        **tables(SETS, "variants"),
    pathvars:
        job="sets/variants",
    resources:
        **needs("describe_hits"),
    params:
        **runs("sets/variants"),
        settings=SET_SETTINGS,


if SETS.interaction:

    use rule step as test_sets_interaction with:
        input:
            **STUDY,
            sets=WORK / "sets/index",
            chosen=named_files("sets.phenotypes"),
            background=lambda w: background_files(SETS),
        output:
            shard=directory(WORK / "sets/interaction/shards/{shard}"),
        pathvars:
            job="sets/interaction_{shard}",
        resources:
            **needs("test_sets_interaction"),
        params:
            **runs("sets/interaction_shard"),
            settings=SET_SETTINGS,
            covariate=SETS.interaction,
            shards=SETS.shards,

    use rule step as aggregate_sets_interaction with:
        input:
            **PLACES,
            **STUDY,
            sets=WORK / "sets/index",
            shards=interaction_shards(SETS),
            plan=background_plan(SETS),
        output:
            **interaction_outputs(SETS),
            combined=SETS.folder / "interaction_combined.tsv",
            strongest=SETS.shown()["interaction_strongest"],
        pathvars:
            job="sets/aggregate_interaction",
        localrule: trivial("aggregate_sets_interaction")
        resources:
            **needs("aggregate_sets_interaction"),
        params:
            **runs("sets/interaction_aggregate"),
            **config["results"],
            settings=SET_SETTINGS,
            covariate=SETS.interaction,


use rule step as plot_sets with:
    input:
        **interaction_inputs(SETS, "interaction_strongest"),
        **tables(SETS, "variants"),
        **view_of(SETS),
    output:
        figures=figures(SETS),
    pathvars:
        job="sets/plot",
    localrule: trivial("plot_sets")
    resources:
        **needs("plot_sets"),
    params:
        **runs("sets/plot"),
        covariate=SETS.interaction,
