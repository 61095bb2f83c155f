# The kernel rules again, for the backgrounds of the mixed models. {owner} is the analysis.
BACKGROUND = WORK / "background" / "{owner}"


use rule kernel as background_kernel with:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        tables=lambda wildcards: named_files("kernel.", f"{wildcards.owner}.background"),
        pieces=[],
    output:
        kernel=directory(BACKGROUND / "kernel"),
        snps=BACKGROUND / "snps.tsv",
        counts=BACKGROUND / "counts.tsv",
        warnings=WARNINGS / "background" / "{owner}.txt",
    log:
        LOGS / "background" / "{owner}" / "kernel.log",
    benchmark:
        BENCHMARKS / "background" / "{owner}" / "kernel.tsv"
    threads: threads_of("background_kernel")
    resources:
        mem_mb=memory_of("background_kernel"),
        runtime=runtime_of("background_kernel"),
    params:
        settings=lambda wildcards: kernel_settings(background_settings(wildcards.owner)),
        stamps=lambda wildcards: stamps("kernel.", f"{wildcards.owner}.background"),
        sex_codes=SEX_CODES,
        code=code("kernel"),


use rule preprocess as background_preprocess with:
    input:
        cohort=rules.qc.output.cohort,
        kernel=rules.background_kernel.output.kernel,
    output:
        prepared=directory(BACKGROUND / "prepared" / "{kernel}"),
        warnings=BACKGROUND / "warnings" / "{kernel}.txt",
    log:
        LOGS / "background" / "{owner}" / "preprocess_{kernel}.log",
    benchmark:
        BENCHMARKS / "background" / "{owner}" / "preprocess_{kernel}.tsv"
    threads: lambda wildcards: 1 if wildcards.kernel.startswith("without_") else threads_of("preprocess")


checkpoint plan_background:
    input:
        kernel=rules.background_kernel.output.kernel,
        sets=lambda wildcards: [rules.index_sets.output.sets] * (wildcards.owner == "lmm_sets"),
    output:
        names=BACKGROUND / "kernels.txt",
    log:
        LOGS / "background" / "{owner}" / "plan.log",
    benchmark:
        BENCHMARKS / "background" / "{owner}" / "plan.tsv"
    localrule: trivial("plan_background")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("plan_background"),
        runtime=runtime_of("plan_background"),
    params:
        code=code("plan_background"),
    script:
        "../../scripts/plan_background.py"


rule select_background:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        phenotypes=rules.phenotypes.output.phenotypes,
    output:
        shard=directory(BACKGROUND / "selected" / "{shard}"),
    log:
        LOGS / "background" / "{owner}" / "select_{shard}.log",
    benchmark:
        BENCHMARKS / "background" / "{owner}" / "select_{shard}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("select_background"),
        runtime=runtime_of("select_background"),
    params:
        settings=selection_settings,
        shards=lambda wildcards: selection_shards(wildcards.owner),
        code=code("select_background"),
    script:
        "../../scripts/select_background.py"
