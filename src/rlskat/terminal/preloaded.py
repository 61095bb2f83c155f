"""The modules that most jobs import, loaded once by the fork server of `terminal.forks`."""

from importlib import import_module

from rlskat.run.startup import after_imports, before_imports

before_imports()
try:
    for name in (
        "snakemake.iocontainers",
        "snakemake.logging",
        "bed_reader",
        "rlskat.cli",  # multiprocessing runs the command's own script again in each job
        "rlskat.study.job",
        "rlskat.study.cohort.qc",
        "rlskat.study.kernels.preprocess",
        "rlskat.study.results.streamed",
        "rlskat.report.collect",
        "rlskat.plots.pvalues",
        "matplotlib.backends.backend_agg",
        "matplotlib.backends.backend_pdf",
    ):
        import_module(name)
finally:  # the server ignores an error here, and its jobs must still collect their garbage
    after_imports()
