from rlskat.analyses.heritability.figures import draw
from rlskat.study.job import running
from rlskat.study.results.view import View

with running(snakemake) as job:
    draw(View(job.input.view), job.stores("prepared"), job.params.genetic, job.figures)
