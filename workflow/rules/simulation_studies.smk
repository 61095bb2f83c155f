rule calibration:
    input:
        prepared=lambda wildcards: prepared_kernels(wildcards)[0],
    output:
        results=OUT / "calibration" / "results.tsv",
        summary=OUT / "calibration" / "summary.tsv",
    log:
        LOGS / "calibration" / "simulate.log",
    benchmark:
        BENCHMARKS / "calibration" / "simulate.tsv"
    conda:
        "../../envs/rlskat.yaml"
    threads: threads_of("calibration")
    resources:
        mem_mb=memory_of("calibration"),
        runtime=runtime_of("calibration"),
    params:
        settings=config["calibration"],
        seed=config["seed"],
        code=code("calibration"),
    script:
        "../../scripts/calibration.py"


rule plot_calibration:
    input:
        results=rules.calibration.output.results,
    output:
        figures("calibration"),
    log:
        LOGS / "calibration" / "plot.log",
    benchmark:
        BENCHMARKS / "calibration" / "plot.tsv"
    localrule: trivial("plot_calibration")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("plot_calibration"),
        runtime=runtime_of("plot_calibration"),
    params:
        code=code("plot_calibration"),
    script:
        "../../scripts/plot_calibration.py"


rule power:
    input:
        prepared=lambda wildcards: prepared_kernels(wildcards)[0],
    output:
        results=OUT / "power" / "results.tsv",
    log:
        LOGS / "power" / "simulate.log",
    benchmark:
        BENCHMARKS / "power" / "simulate.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("power"),
        runtime=runtime_of("power"),
    params:
        settings=config["power"],
        seed=config["seed"],
        code=code("power"),
    script:
        "../../scripts/power.py"


rule plot_power:
    input:
        results=rules.power.output.results,
    output:
        figures("power"),
    log:
        LOGS / "power" / "plot.log",
    benchmark:
        BENCHMARKS / "power" / "plot.tsv"
    localrule: trivial("plot_power")
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("plot_power"),
        runtime=runtime_of("plot_power"),
    params:
        level=config["power"]["level"],
        code=code("plot_power"),
    script:
        "../../scripts/plot_power.py"
