if config["simulate"] is not None:

    rule simulate:
        output:
            bed=GENOTYPES[0],
            bim=GENOTYPES[1],
            fam=GENOTYPES[2],
            phenotypes=config["phenotypes"]["file"],
            covariates=config["covariates"]["file"],
            positions=config["phenotypes"]["positions"],
        log:
            LOGS / "simulate.log",
        conda:
            "../../envs/rlskat.yaml"
        params:
            settings=config["simulate"],
            seed=config["seed"],
            code=CODE,
        script:
            "../../scripts/simulate.py"
