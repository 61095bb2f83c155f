if config["simulate"] is not None:

    rule simulate:
        output:
            bed=GENOTYPES[0],
            bim=GENOTYPES[1],
            fam=GENOTYPES[2],
            phenotypes=config["phenotypes"]["file"],
            covariates=config["covariates"]["file"],
            groups=config["qc"]["groups"]["file"],
            positions=config["phenotypes"]["positions"],
        log:
            LOGS / "simulate.log",
        benchmark:
            BENCHMARKS / "simulate.tsv"
        conda:
            "../../envs/rlskat.yaml"
        threads: threads_of("simulate")
        resources:
            mem_mb=memory_of("simulate"),
            runtime=runtime_of("simulate"),
        params:
            settings=config["simulate"],
            seed=config["seed"],
            code=code("simulate"),
        script:
            "../../scripts/simulate.py"
