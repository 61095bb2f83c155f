rule qc:
    input:
        genotypes=GENOTYPES,
        kernels=own_kernels(config),
        phenotypes=config["phenotypes"]["file"],
        tables=named_files("covariates.", "qc."),
    output:
        cohort=directory(WORK / "cohort"),
        samples=OUT / "qc" / "samples.tsv",
        snps=OUT / "qc" / "snps.tsv",
        counts=OUT / "qc" / "counts.tsv",
        warnings=WARNINGS / "qc.txt",
    log:
        LOGS / "qc.log",
    conda:
        "../../envs/rlskat.yaml"
    threads: 8
    params:
        genotypes=config["genotypes"],
        covariates=config["covariates"],
        settings=config["qc"],
        code=CODE,
    script:
        "../../scripts/qc.py"


rule phenotypes:
    input:
        cohort=rules.qc.output.cohort,
        table=config["phenotypes"]["file"],
    output:
        phenotypes=directory(WORK / "phenotypes"),
        warnings=WARNINGS / "phenotypes.txt",
    log:
        LOGS / "phenotypes.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=without(config["phenotypes"], "positions"),
        code=CODE,
    script:
        "../../scripts/phenotypes.py"
