from rlskat.analyses.scan.figures import draw, draw_interaction, draw_regions
from rlskat.study.job import running
from rlskat.study.results.view import View

with running(snakemake) as job:
    draw(View(job.input.view), job.params.background != "none", job.figures)
    draw_regions(View(job.input.view), job.store("regions"), job.figures)
    if name := job.params.covariate:
        draw_interaction(View(job.input.interaction), job.phenotypes, name, job.figures)
