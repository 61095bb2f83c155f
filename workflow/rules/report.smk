rule record:
    input:
        named_files(""),
    output:
        record=OUT / "run.json",
    log:
        LOGS / "record.log",
    benchmark:
        BENCHMARKS / "record.tsv"
    localrule: trivial("record")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("record"),
        runtime=runtime_of("record"),
    params:
        config=config,
        stamps=stamps(""),
        code=code("record"),
    script:
        "../../scripts/record.py"


rule report:
    input:
        counts=[rules.qc.output.counts]
        + [rules.kernel.output.counts] * bool(set(ANALYSES) & set(plan.ON_THE_KERNEL)),
        results=[OUT / analysis / "results.tsv" for analysis in ANALYSES],
        figures=[figure_files(analysis) for analysis in ANALYSES],
        warnings=all_warnings,
        crosscheck=[rules.crosscheck.output.results] * config["crosscheck"],
    output:
        page=OUT / "report.html",
        warnings=OUT / "warnings.txt",
    log:
        LOGS / "report.log",
    benchmark:
        BENCHMARKS / "report.tsv"
    localrule: trivial("report")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("report"),
        runtime=runtime_of("report"),
    params:
        config=config,
        code=code("report"),
    script:
        "../../scripts/report.py"
