KERNEL_IDS = only(config["kernel"], "file", "distances", "ids")
QC_TABLES = (
    "covariates.",
    "qc.",
    "phenotypes.id_map",
    "kernel.file",
    "kernel.distances",
    "kernel.ids",
)


rule convert_genotypes:
    input:
        lambda wildcards: genotype_files(config["genotypes"][int(wildcards.source)]),
    output:
        store=directory(WORK / "genotypes" / "{source}"),
    log:
        LOGS / "convert_genotypes_{source}.log",
    benchmark:
        BENCHMARKS / "convert_genotypes_{source}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("convert_genotypes"),
        runtime=runtime_of("convert_genotypes"),
    params:
        source=lambda wildcards: config["genotypes"][int(wildcards.source)],
        stamps=lambda wildcards: staleness.stamps(
            genotype_files(config["genotypes"][int(wildcards.source)])
        ),
        code=code("convert_genotypes"),
    script:
        "../../scripts/convert_genotypes.py"


# As a checkpoint, Snakemake looks at its output again: if the list is the same, QC is not redone.
checkpoint list_phenotyped:
    input:
        genotypes=GENOTYPES[:3],
        tables=named_files(
            "phenotypes.file", "phenotypes.id_map", "kernel.file", "kernel.distances", "kernel.ids"
        ),
    output:
        samples=WORK / "phenotyped.json",
        warnings=WARNINGS / "list_phenotyped.txt",
    log:
        LOGS / "list_phenotyped.log",
    benchmark:
        BENCHMARKS / "list_phenotyped.tsv"
    localrule: trivial("list_phenotyped")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("list_phenotyped"),
        runtime=runtime_of("list_phenotyped"),
    params:
        genotypes=SOURCES[:1],
        kernel=KERNEL_IDS,
        settings=only(config["phenotypes"], "file", "id_map"),
        stamps=stamps("phenotypes.file"),
        code=code("list_phenotyped"),
    script:
        "../../scripts/list_phenotyped.py"


rule qc:
    input:
        genotypes=GENOTYPES,
        phenotyped=rules.list_phenotyped.output.samples,
        tables=named_files(*QC_TABLES),
    output:
        cohort=directory(WORK / "cohort"),
        samples=OUT / "qc" / "samples.tsv",
        snps=OUT / "qc" / "snps.tsv",
        counts=OUT / "qc" / "counts.tsv",
        warnings=WARNINGS / "qc.txt",
    log:
        LOGS / "qc.log",
    benchmark:
        BENCHMARKS / "qc.tsv"
    conda:
        "../../envs/rlskat.yaml"
    threads: threads_of("qc")
    resources:
        mem_mb=memory_of("qc"),
        runtime=runtime_of("qc"),
    params:
        genotypes=SOURCES,
        config=only(config, "covariates", "qc")
        | {"kernel": KERNEL_IDS, "phenotypes": only(config["phenotypes"], "id_map")},
        stamps=stamps("genotypes", *QC_TABLES),
        code=code("qc"),
    script:
        "../../scripts/qc.py"


rule phenotypes:
    input:
        cohort=rules.qc.output.cohort,
        tables=named_files("phenotypes.file", "phenotypes.id_map"),
    output:
        phenotypes=directory(WORK / "phenotypes"),
        warnings=WARNINGS / "phenotypes.txt",
    log:
        LOGS / "phenotypes.log",
    benchmark:
        BENCHMARKS / "phenotypes.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("phenotypes"),
        runtime=runtime_of("phenotypes"),
    params:
        settings=without(config["phenotypes"], "positions"),
        stamps=stamps("phenotypes.file", "phenotypes.id_map"),
        code=code("phenotypes"),
    script:
        "../../scripts/phenotypes.py"
