PERMUTATION_SHARDS = min(SHARDS["heritability"], config["heritability"]["permute_top"])


checkpoint plan_heritability:
    input:
        phenotypes=rules.phenotypes.output.phenotypes,
        kernel=rules.kernel.output.kernel,
        positions=named_files("phenotypes.positions"),
    output:
        plan=directory(WORK / "heritability" / "plan"),
        warnings=WARNINGS / "plan_heritability.txt",
    log:
        LOGS / "heritability" / "plan.log",
    benchmark:
        BENCHMARKS / "heritability" / "plan.tsv"
    localrule: trivial("plan_heritability")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("plan_heritability"),
        runtime=runtime_of("plan_heritability"),
    params:
        leave_out_cis=config["kernel"]["leave_out_cis"],
        sex_codes=SEX_CODES,
        stamps=stamps("phenotypes.positions"),
        code=code("plan_heritability"),
    script:
        "../../scripts/plan_heritability.py"


rule test_heritability:
    input:
        phenotypes=rules.phenotypes.output.phenotypes,
        plan=rules.plan_heritability.output.plan,
        prepared=prepared_kernels,
    output:
        shard=directory(WORK / "heritability" / "shards" / "{shard}"),
    log:
        LOGS / "heritability" / "test_{shard}.log",
    benchmark:
        BENCHMARKS / "heritability" / "test_{shard}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("test_heritability"),
        runtime=runtime_of("test_heritability"),
    params:
        shards=SHARDS["heritability"],
        code=code("test_heritability"),
    script:
        "../../scripts/test_heritability.py"


rule permute_heritability:
    input:
        phenotypes=rules.phenotypes.output.phenotypes,
        prepared=prepared_kernels,
        shards=shards_of(rules.test_heritability, "heritability"),
    output:
        shard=directory(WORK / "heritability" / "permuted" / "{shard}"),
    log:
        LOGS / "heritability" / "permute_{shard}.log",
    benchmark:
        BENCHMARKS / "heritability" / "permute_{shard}.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("permute_heritability"),
        runtime=runtime_of("permute_heritability"),
    params:
        settings=config["heritability"],
        seed=config["seed"],
        shards=PERMUTATION_SHARDS,
        code=code("permute_heritability"),
    script:
        "../../scripts/permute_heritability.py"


rule aggregate_heritability:
    input:
        phenotypes=rules.phenotypes.output.phenotypes,
        plan=rules.plan_heritability.output.plan,
        prepared=prepared_kernels,
        shards=shards_of(rules.test_heritability, "heritability"),
        permuted=expand(rules.permute_heritability.output.shard, shard=range(PERMUTATION_SHARDS)),
    output:
        results=OUT / "heritability" / "results.tsv",
        kernels=OUT / "heritability" / "kernels.tsv",
        summary=OUT / "heritability" / "summary.tsv",
        warnings=WARNINGS / "heritability.txt",
    log:
        LOGS / "heritability" / "aggregate.log",
    benchmark:
        BENCHMARKS / "heritability" / "aggregate.tsv"
    localrule: trivial("aggregate_heritability")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("aggregate_heritability"),
        runtime=runtime_of("aggregate_heritability"),
    params:
        code=code("aggregate_heritability"),
    script:
        "../../scripts/aggregate_heritability.py"


rule plot_heritability:
    input:
        results=rules.aggregate_heritability.output.results,
        kernels=rules.aggregate_heritability.output.kernels,
        prepared=prepared_kernels,
    output:
        figures("heritability"),
    log:
        LOGS / "heritability" / "plot.log",
    benchmark:
        BENCHMARKS / "heritability" / "plot.tsv"
    localrule: trivial("plot_heritability")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("plot_heritability"),
        runtime=runtime_of("plot_heritability"),
    params:
        code=code("plot_heritability"),
    script:
        "../../scripts/plot_heritability.py"
