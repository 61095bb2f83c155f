from rlskat.study.conversion import PhenotypeSettings, convert_phenotypes
from rlskat.study.job import running

with running(snakemake) as job:
    convert_phenotypes(job.cohort, job.settings(PhenotypeSettings), job.output.phenotypes)
