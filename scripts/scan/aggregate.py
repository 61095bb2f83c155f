from rlskat.analyses.scan.results import Settings, aggregate
from rlskat.study.job import running
from rlskat.study.nearby_genes import GeneSettings
from rlskat.study.results.exact_variances import tell_of_route
from rlskat.study.results.streamed import Output

with running(snakemake) as job:
    tell_of_route("scan", job.params.method, job.exact)
    results = Output(job.tables, job.output.view, job.params.max_p)
    regions = aggregate(
        job.study, job.shards, job.settings(Settings), results, job.output.get("ssf"), job.exact
    )
    regions.save(job.cohort, GeneSettings(**job.params.genes), job.output.regions)
