usage:
  mandatory-flags:
    desc: Install the rlskat package into Snakemake's environment first. No flag is needed.
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
