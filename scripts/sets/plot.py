from rlskat.analyses.sets.figures import draw, draw_interaction
from rlskat.study.job import running
from rlskat.study.results.view import View

with running(snakemake) as job:
    draw(View(job.input.view), job.table("variants"), job.figures)
    if name := job.params.covariate:
        strongest = job.table("interaction_strongest")
        draw_interaction(View(job.input.interaction), strongest, name, job.figures)
