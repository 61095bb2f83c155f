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
    conda:
        "../../envs/rlskat.yaml"
    params:
        leave_out_cis=config["kernel"]["leave_out_cis"],
        sex_codes=SEX_CODES,
        code=CODE,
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
    conda:
        "../../envs/rlskat.yaml"
    params:
        shards=SHARDS["heritability"],
        code=CODE,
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
    conda:
        "../../envs/rlskat.yaml"
    params:
        settings=config["heritability"],
        seed=config["seed"],
        shards=PERMUTATION_SHARDS,
        code=CODE,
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
    conda:
        "../../envs/rlskat.yaml"
    params:
        code=CODE,
    script:
        "../../scripts/aggregate_heritability.py"


rule plot_heritability:
    input:
        results=rules.aggregate_heritability.output.results,
        kernels=rules.aggregate_heritability.output.kernels,
        prepared=prepared_kernels,
    output:
        FIGURES["heritability"],
    log:
        LOGS / "heritability" / "plot.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        code=CODE,
    script:
        "../../scripts/plot_heritability.py"
