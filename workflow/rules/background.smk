# The kernel rules again, for the backgrounds of the mixed models. {owner} is the analysis.
BACKGROUND = WORK / "background" / "{owner}"


use rule kernel as background_kernel with:
    input:
        cohort=rules.qc.output.cohort,
        genotypes=GENOTYPES,
        tables=lambda wildcards: named_files("kernel.", f"{wildcards.owner}.background"),
    output:
        kernel=directory(BACKGROUND / "kernel"),
        snps=BACKGROUND / "snps.tsv",
        counts=BACKGROUND / "counts.tsv",
        warnings=WARNINGS / "background" / "{owner}.txt",
    log:
        LOGS / "background" / "{owner}" / "kernel.log",
    params:
        settings=lambda wildcards: without(background_settings(wildcards.owner), "normalize"),
        sex_codes=SEX_CODES,
        code=CODE,


use rule preprocess as background_preprocess with:
    input:
        cohort=rules.qc.output.cohort,
        kernel=rules.background_kernel.output.kernel,
    output:
        prepared=directory(BACKGROUND / "prepared" / "{kernel}"),
        warnings=BACKGROUND / "warnings" / "{kernel}.txt",
    log:
        LOGS / "background" / "{owner}" / "preprocess_{kernel}.log",
    threads: lambda wildcards: 1 if wildcards.kernel.startswith("without_") else 8


checkpoint plan_background:
    input:
        kernel=rules.background_kernel.output.kernel,
        sets=lambda wildcards: [rules.index_sets.output.sets] * (wildcards.owner == "lmm_sets"),
    output:
        names=BACKGROUND / "kernels.txt",
    log:
        LOGS / "background" / "{owner}" / "plan.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        code=CODE,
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
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=selection_settings,
        shards=lambda wildcards: selection_shards(wildcards.owner),
        code=CODE,
    script:
        "../../scripts/select_background.py"
