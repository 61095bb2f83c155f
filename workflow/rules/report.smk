QC_COUNTS = [OUT / "qc/counts.tsv"] * PLAN.has_samples
QC_COUNTS += [OUT / "qc/kernel_counts.tsv"] if PLAN.uses("kernel") else []
SHOWN = [path for one in PLAN.analyses for path in one.shown().values()]


use rule step as record with:
    input:
        named_files(""),
    output:
        record=OUT / "run.json",
    pathvars:
        job="record",
    localrule: trivial("record")
    resources:
        **needs("record"),
    params:
        **runs("study/record"),
        config=config,


use rule step as report with:
    input:
        counts=QC_COUNTS,
        cohort=COHORTS[-1] if PLAN.has_samples else [],
        phenotypes=[WORK / "phenotypes"] if PLAN.uses("phenotypes") else [],
        tables=SHOWN,
        views=[path for one in PLAN.analyses for path in one.views().values()],
        figures=list(map(figure_files, PLAN.analyses)),
        scree=[OUT / f"covariates/{kind}_scree.png" for kind in PLAN.factors],
        pedigree=PEDIGREE_CHECK * PLAN.compares_pedigree,
        warnings=lambda w: [WARNINGS / "qc.txt"] * PLAN.has_samples
        + [WARNINGS / "pedigree.txt"] * PLAN.compares_pedigree
        + [WARNINGS / f"{kind}_pcs.txt" for kind in PLAN.factors]
        + ([WARNINGS / "places.txt"] if PLACES["places"] and PLAN.uses("phenotypes") else [])
        + [
            WARNINGS / f"{name}.txt"
            for one in PLAN.analyses
            for name in [
                *one.warnings,
                *background_warnings(one),
                *MORE_WARNINGS.get(one.name, list)(),
            ]
        ],
    output:
        **Pages.under(OUT)._asdict(),
    pathvars:
        job="report",
    localrule: trivial("report")
    resources:
        **needs("report"),
    params:
        **runs("study/report"),
        config=config,
        templates=lambda w: templates_hash(one.source for one in PLAN.known.values()),
