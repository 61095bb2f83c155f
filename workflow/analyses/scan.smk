SCAN = PLAN.known["scan"]
SCAN_SETTINGS = without(SCAN.settings, "ssf", "interaction", "genes") | ROBUST
SCAN_SETTINGS |= only(config["lmm_sets"], "exclusion_cm", "cm_per_mb")


use rule step as test_scan with:
    input:
        **STUDY,
        background=lambda w: background_files(SCAN),
        chosen=named_files("scan.phenotypes"),
    output:
        shard=directory(WORK / "scan/shards/{shard}"),
    pathvars:
        job="scan/test_{shard}",
    resources:
        **needs("test_scan"),
    params:
        **runs("scan/shard"),
        settings=SCAN_SETTINGS,
        shards=SCAN.shards,


if SCAN.matrix_free:

    use rule step as exact_scan with:
        input:
            **STUDY,
            background=background_files(SCAN),
            shards=shards_of(SCAN),
        output:
            shard=directory(WORK / "scan/exact/{shard}"),
        pathvars:
            job="scan/exact_{shard}",
        threads: threads_of("exact_scan")
        resources:
            **needs("exact_scan"),
        params:
            **runs("scan/exact"),
            settings=SCAN_SETTINGS,
            shards=SCAN.fit_shards,


use rule step as aggregate_scan with:
    input:
        **PLACES,
        **STUDY,
        shards=shards_of(SCAN),
        exact=exact_shards(SCAN),
        genes=named_files("scan.genes"),
        plan=background_plan(SCAN),
    output:
        **tables(SCAN, *["variances"] * SCAN.matrix_free),
        **streamed(SCAN, "summary", "inflation"),
        **({"ssf": directory(SCAN.folder / "ssf")} if SCAN.settings["ssf"] else {}),
        regions=directory(WORK / "scan/regions"),
        warnings=WARNINGS / "scan.txt",
    pathvars:
        job="scan/aggregate",
    localrule: trivial("aggregate_scan")
    resources:
        **needs("aggregate_scan"),
    params:
        **runs("scan/aggregate"),
        **config["results"],
        **only(config["kernel"], "method"),
        genes=only(SCAN.settings, "genes") | GENOME,
        settings=SCAN_SETTINGS,


if SCAN.interaction:

    use rule step as test_scan_interaction with:
        input:
            **STUDY,
            chosen=named_files("scan.phenotypes"),
            background=lambda w: background_files(SCAN),
        output:
            shard=directory(WORK / "scan/interaction/shards/{shard}"),
        pathvars:
            job="scan/interaction_{shard}",
        resources:
            **needs("test_scan_interaction"),
        params:
            **runs("scan/interaction_shard"),
            settings=SCAN_SETTINGS,
            covariate=SCAN.interaction,
            shards=SCAN.shards,

    use rule step as aggregate_scan_interaction with:
        input:
            **PLACES,
            **STUDY,
            shards=interaction_shards(SCAN),
            plan=background_plan(SCAN),
        output:
            **interaction_outputs(SCAN),
        pathvars:
            job="scan/aggregate_interaction",
        localrule: trivial("aggregate_scan_interaction")
        resources:
            **needs("aggregate_scan_interaction"),
        params:
            **runs("scan/interaction_aggregate"),
            **config["results"],
            settings=SCAN_SETTINGS,
            covariate=SCAN.interaction,


use rule step as plot_scan with:
    input:
        **interaction_inputs(SCAN),
        **view_of(SCAN),
        phenotypes=WORK / "phenotypes",
        regions=WORK / "scan/regions",
    output:
        figures=figures(SCAN),
    pathvars:
        job="scan/plot",
    localrule: trivial("plot_scan")
    resources:
        **needs("plot_scan"),
    params:
        **runs("scan/plot"),
        background=SCAN.background,
        covariate=SCAN.interaction,
