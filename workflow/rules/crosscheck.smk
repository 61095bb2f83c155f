rule sample_crosscheck:
    input:
        results=rules.aggregate_heritability.output.results,
        phenotypes=rules.phenotypes.output.phenotypes,
        prepared=prepared_kernels,
    output:
        sample=WORK / "crosscheck.json",
    log:
        LOGS / "crosscheck" / "sample.log",
    benchmark:
        BENCHMARKS / "crosscheck" / "sample.tsv"
    conda:
        "../../envs/rlskat.yaml"
    resources:
        mem_mb=memory_of("sample_crosscheck"),
        runtime=runtime_of("sample_crosscheck"),
    params:
        code=code("sample_crosscheck"),
    script:
        "../../scripts/sample_crosscheck.py"


rule crosscheck:
    input:
        sample=rules.sample_crosscheck.output.sample,
        script=plan.workflow_root() / "scripts" / "crosscheck.py",
    output:
        results=OUT / "crosscheck" / "results.tsv",
    log:
        LOGS / "crosscheck" / "chiscore.log",
    benchmark:
        BENCHMARKS / "crosscheck" / "chiscore.tsv"
    conda:
        "../../envs/chiscore.yaml"
    resources:
        mem_mb=1000,
        runtime=30,
    params:
        python=config["crosscheck_python"],
    shell:
        """
        if ! {params.python:q} -c 'import chiscore' 2>{log:q}; then
            echo "rlskat: error: crosscheck_python ({params.python}) cannot import chiscore." \
                "Set it to a Python 3.9 that can, or run with --sdm conda." >>{log:q}
            exit 1
        fi
        {params.python:q} {input.script:q} {input.sample:q} {output.results:q} 2>{log:q}
        """
