rule report:
    input:
        counts=[rules.qc.output.counts]
        + [rules.kernel.output.counts] * ("heritability" in config["analyses"]),
        results=[OUT / analysis / "results.tsv" for analysis in config["analyses"]],
        figures=[FIGURES[analysis] for analysis in config["analyses"]],
        warnings=all_warnings,
    output:
        page=OUT / "report.html",
        warnings=OUT / "warnings.txt",
    log:
        LOGS / "report.log",
    conda:
        "../../envs/rlskat.yaml"
    params:
        config=config,
        code=CODE,
    script:
        "../../scripts/report.py"
