from rlskat.analyses.meta.figures import draw
from rlskat.study.job import running
from rlskat.study.results.view import View

with running(snakemake) as job:
    draw(View(job.input.view), job.table("strongest"), job.table("cohorts"), job.figures)
