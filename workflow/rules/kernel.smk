rule kernel:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        tables=named_files("kernel."),
    output:
        kernel=directory(WORK / "kernel"),
        snps=OUT / "qc" / "kernel_snps.tsv",
        counts=OUT / "qc" / "kernel_counts.tsv",
        warnings=WARNINGS / "kernel.txt",
    log:
        LOGS / "kernel.log",
    conda:
        "../../envs/rlskat.yaml"
    threads: 8
    params:
        settings=without(config["kernel"], "normalize"),
        sex_codes=SEX_CODES,
        code=CODE,
    script:
        "../../scripts/kernel.py"


rule preprocess:
    input:
        cohort=rules.qc.output.cohort,
        kernel=rules.kernel.output.kernel,
    output:
        prepared=directory(WORK / "prepared" / "{kernel}"),
        warnings=WARNINGS / "preprocess" / "{kernel}.txt",
    log:
        LOGS / "preprocess" / "{kernel}.log",
    conda:
        "../../envs/rlskat.yaml"
    threads: 8 if plan.fixed_kernels(config["kernel"]) else 1
    params:
        name=lambda wildcards: unquote(wildcards.kernel),
        normalize=config["kernel"]["normalize"],
        code=CODE,
    script:
        "../../scripts/preprocess.py"
