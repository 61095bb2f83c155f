from rlskat.run.startup import run_script

run_script(snakemake)
