from rlskat.analyses.multilocus.figures import draw
from rlskat.analyses.multilocus.results import scans
from rlskat.study.job import running

with running(snakemake) as job, job.figures() as out:
    every = scans(job.study, job.store("markers"), job.shards)
    draw(every, job.table("qtns"), job.output.traits, out)
