# The kernel rules again, for the backgrounds of the mixed models. {owner} is an analysis.
BACKGROUND = WORK / "background/{owner}"
owner = lambda w: PLAN.known[w.owner]
background_settings = lambda w: kernel_settings(
    kernels.background_kernel(config, owner(w).background)
)


use rule step as background_kernel with:
    input:
        **UNADJUSTED,
        tables=lambda w: named_files("kernel.", f"{w.owner}.background"),
        shards=[],
    output:
        kernel=directory(BACKGROUND / "kernel"),
        snps=BACKGROUND / "snps.tsv",
        counts=BACKGROUND / "counts.tsv",
        warnings=WARNINGS / "background/{owner}.txt",
    pathvars:
        job="background/{owner}/kernel",
    threads: threads_of("background_kernel")
    resources:
        **needs("background_kernel"),
    params:
        **runs("study/kernel"),
        settings=background_settings,
        matrix_free=lambda w: owner(w).matrix_free,


use rule step as find_relatives with:
    input:
        **UNADJUSTED,
        kernel=BACKGROUND / "kernel",
    output:
        relatives=directory(BACKGROUND / "relatives"),
    pathvars:
        job="background/{owner}/relatives",
    threads: threads_of("find_relatives")
    resources:
        **needs("find_relatives"),
    params:
        **runs("study/find_relatives"),


use rule step as fit_background with:
    input:
        **STUDY,
        background=lambda w: sparse_kernel(owner(w)),
        sets=lambda w: [WORK / "sets/index"] * bool(owner(w).settings.get("condition")),
        chosen=lambda w: named_files(f"{w.owner}.phenotypes"),
    output:
        shard=directory(BACKGROUND / "fits/{shard}"),
    pathvars:
        job="background/{owner}/fit_{shard}",
    threads: threads_of("fit_background")
    resources:
        **needs("fit_background"),
    params:
        **runs("study/fit_background"),
        settings=lambda w: only(owner(w).settings, "background", "phenotypes")
        | ROBUST
        | {
            "analysis": w.owner,
            "binary_as_linear": any(one.binary_as_linear for one in PLAN.sharing_fits(owner(w))),
        },
        shards=lambda w: owner(w).fit_shards,


use rule preprocess as background_preprocess with:
    input:
        cohort=COHORTS[-1],
        kernel=BACKGROUND / "kernel",
    output:
        prepared=directory(BACKGROUND / "prepared/{kernel}"),
        warnings=BACKGROUND / "warnings/{kernel}.txt",
    pathvars:
        job="background/{owner}/preprocess_{kernel}",
    threads: lambda w: 1 if w.kernel.startswith("without_") else threads_of("background_preprocess")
    resources:
        **needs("background_preprocess"),
    params:
        **runs("study/preprocess"),
        tested=False,


checkpoint plan_background:
    input:
        kernel=BACKGROUND / "kernel",
        sets=lambda w: [WORK / "sets/index"] if "set_index" in owner(w).uses else [],
    output:
        names=BACKGROUND / "kernels.txt",
    log:
        LOGS / "background/{owner}/plan.log",
    benchmark:
        BENCHMARKS / "background/{owner}/plan.tsv"
    localrule: trivial("plan_background")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        **needs("plan_background"),
    params:
        **runs("study/plan_background"),
    script:
        "../../scripts/start.py"


use rule step as select_background with:
    input:
        **STUDY,
        chosen=lambda w: named_files(f"{w.owner}.phenotypes"),
    output:
        shard=directory(BACKGROUND / "selected/{shard}"),
    pathvars:
        job="background/{owner}/select_{shard}",
    resources:
        **needs("select_background"),
    params:
        **runs("study/select_background"),
        settings=lambda w: only(owner(w).settings, "phenotypes")
        | SEED
        | {"analysis": w.owner, "kernel": background_settings(w) | {"weights": None}},
        shards=lambda w: min(owner(w).shards, owner(w).traits),
