# The files that say who is in the sample, beside the genotypes and the phenotypes.
LISTS = ("phenotypes.id_map", "kernel.file", "kernel.distances", "kernel.pedigree", "kernel.ids")
# With records, QC and the groupings also go by the rows of the phenotype file.
RECORDS = ("phenotypes.file", "phenotypes.id_map") * config["phenotypes"]["repeated"]
CHOICES = ("phenotypes.columns", "phenotypes.exclude")


rule step:
    """Never run. Other rules take their log, benchmark, environment and script from it."""
    log:
        LOGS / "<job>.log",
    benchmark:
        BENCHMARKS / "<job>.tsv"
    pathvars:
        job="step",
    conda:
        "../../envs/rlskat.yaml"
    script:
        "../../scripts/start.py"


if config["simulate"] is not None:

    use rule step as simulate with:
        output:
            **dict(zip(("bed", "bim", "fam"), GENOTYPES)),
            phenotypes=config["phenotypes"]["file"],
            covariates=config["covariates"]["file"],
            groups=config["qc"]["groups"]["file"],
            positions=config["phenotypes"]["positions"],
        pathvars:
            job="simulate",
        threads: threads_of("simulate")
        resources:
            **needs("simulate"),
        params:
            **runs("study/simulate"),
            settings=config["simulate"] | {"cohort": config["simulate"] | SEED},


# The phenotypes' IDs only show which way round a table lies, and new values do not turn it.
for j in range(len(all_genotypes(config))):
    HOOKS.tolerances[f"work/genotypes/{j}"] = Tolerance(config["phenotypes"]["file"], lambda: True)


use rule step as convert_genotypes with:
    input:
        lambda w: genotype_files(all_genotypes(config)[int(w.source)]),
        named_files("genotype_"),
        lambda w: ids_for(genotype_settings(config, int(w.source))),
    output:
        store=directory(WORK / "genotypes/{source}"),
    pathvars:
        job="convert_genotypes_{source}",
    resources:
        **needs("convert_genotypes"),
    params:
        **runs("study/convert_genotypes"),
        source=lambda w: all_genotypes(config)[int(w.source)],
        settings=lambda w: genotype_settings(config, int(w.source)),


# New values for the same samples leave the list as it is, and with it QC and the kernel.
HOOKS.tolerances["work/phenotyped.json"] = Tolerance(config["phenotypes"]["file"], same_samples)


use rule step as list_phenotyped with:
    input:
        lambda w: ancient_unless_made(config["phenotypes"]["file"]),
        GENOTYPES[:3],
        named_files(*LISTS),
    output:
        samples=WORK / "phenotyped.json",
    pathvars:
        job="list_phenotyped",
    localrule: trivial("list_phenotyped")
    resources:
        **needs("list_phenotyped"),
    params:
        **runs("study/list_phenotyped"),
        settings=sources(config, OPENED[:1], NOT_IDS),


use rule step as qc with:
    input:
        genotypes=GENOTYPES,
        phenotyped=WORK / "phenotyped.json",
        tables=named_files("covariates.", "qc.", *LISTS, *RECORDS),
    output:
        **{name: OUT / f"qc/{name}.tsv" for name in ("samples", "snps", "counts")},
        cohort=directory(WORK / "cohort"),
        warnings=WARNINGS / "qc.txt",
    pathvars:
        job="qc",
    threads: threads_of("qc")
    resources:
        **needs("qc"),
    params:
        **runs("study/qc"),
        settings={
            "covariates": without(config["covariates"], "genotype_pcs", "phenotype_pcs"),
            "qc": qc_settings(config),
            "sources": sources(config, OPENED, NOT_IDS),
        },


use rule step as phenotypes with:
    input:
        cohort=BEFORE_PHENOTYPES,
        tables=named_files("phenotypes.file", "phenotypes.id_map", *CHOICES),
    output:
        phenotypes=directory(WORK / "phenotypes"),
        warnings=WARNINGS / "phenotypes.txt",
    pathvars:
        job="phenotypes",
    threads: threads_of("phenotypes")
    resources:
        **needs("phenotypes"),
    params:
        **runs("study/phenotypes"),
        settings=without(config["phenotypes"], "positions", "prevalence") | {"not_ids": NOT_IDS},


use rule step as place_phenotypes with:
    input:
        cohort=WORK / "cohort",
        phenotypes=WORK / "phenotypes",
        positions=named_files("phenotypes.positions"),
    output:
        places=directory(WORK / "places"),
        warnings=WARNINGS / "places.txt",
    pathvars:
        job="place_phenotypes",
    localrule: trivial("place_phenotypes")
    resources:
        **needs("place_phenotypes"),
    params:
        **runs("study/places"),
        settings=only(config["phenotypes"], "positions") | GENOME,


use rule step as index_sets with:
    input:
        **UNADJUSTED,
        tables=named_files("sets.", but=("sets.phenotypes", "sets.background")),
    output:
        sets=directory(WORK / "sets/index"),
        table=OUT / "sets/sets.tsv",
        warnings=WARNINGS / "index_sets.txt",
    pathvars:
        job="sets/index",
    localrule: trivial("index_sets")
    resources:
        **needs("index_sets"),
    params:
        **runs("study/index_sets"),
        settings=without(config["sets"], "tests", "phenotypes", "background", "interaction")
        | GENOME,
