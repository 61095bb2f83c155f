KERNEL_JOBS = plan.kernel_jobs(config, SIZE)


rule kernel_piece:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        tables=named_files("kernel."),
    output:
        shard=temp(directory(WORK / "kernel_pieces" / "{shard}")),
    log:
        LOGS / "kernel_piece_{shard}.log",
    benchmark:
        BENCHMARKS / "kernel_piece_{shard}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    threads: threads_of("kernel_piece")
    resources:
        mem_mb=memory_of("kernel_piece"),
        runtime=runtime_of("kernel_piece"),
    params:
        settings=kernel_settings(config["kernel"]),
        sex_codes=SEX_CODES,
        shards=KERNEL_JOBS,
        code=code("kernel_piece"),
    script:
        "../../scripts/kernel_piece.py"


rule kernel:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        tables=named_files("kernel."),
        pieces=expand(rules.kernel_piece.output.shard, shard=range(KERNEL_JOBS * (KERNEL_JOBS > 1))),
    output:
        kernel=directory(WORK / "kernel"),
        snps=OUT / "qc" / "kernel_snps.tsv",
        counts=OUT / "qc" / "kernel_counts.tsv",
        warnings=WARNINGS / "kernel.txt",
    log:
        LOGS / "kernel.log",
    benchmark:
        BENCHMARKS / "kernel.tsv"
    conda:
        "../../envs/rlskat.yaml"
    threads: threads_of("kernel")
    resources:
        mem_mb=memory_of("kernel"),
        runtime=runtime_of("kernel"),
    params:
        settings=kernel_settings(config["kernel"]),
        stamps=stamps("kernel."),
        sex_codes=SEX_CODES,
        code=code("kernel"),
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
    benchmark:
        BENCHMARKS / "preprocess" / "{kernel}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    threads: threads_of("preprocess") if plan.fixed_kernels(config["kernel"]) else 1
    resources:
        mem_mb=memory_of("preprocess"),
        runtime=runtime_of("preprocess"),
    params:
        name=lambda wildcards: unquote(wildcards.kernel),
        normalize=config["kernel"]["normalize"],
        code=code("preprocess"),
    script:
        "../../scripts/preprocess.py"


rule export_grms:
    input:
        cohort=rules.qc.output.cohort,
        kernel=rules.kernel.output.kernel,
    output:
        folder=directory(OUT / "kernels"),
    log:
        LOGS / "export_grms.log",
    benchmark:
        BENCHMARKS / "export_grms.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("export_grms"),
        runtime=runtime_of("export_grms"),
    params:
        code=code("export_grms"),
    script:
        "../../scripts/export_grms.py"
