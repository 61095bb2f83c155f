from rlskat.analyses.multilocus.markers import MarkerSettings, prepare_markers
from rlskat.study.job import running

with running(snakemake) as job:
    prepare_markers(job.cohort, job.settings(MarkerSettings), job.output.markers)
