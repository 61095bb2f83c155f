"""`scan.interaction`: each SNP's product with a covariate."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from rlskat.analyses.scan.results import snp_labels
from rlskat.analyses.scan.rows import Settings
from rlskat.analyses.scan.shard import scan_backgrounds, snp_models
from rlskat.core.arrays import CACHE, Ints, blocks
from rlskat.core.data.ploidy import Ploidy
from rlskat.core.frames import TEXT
from rlskat.methods.interaction.run import traits_in
from rlskat.methods.interaction.scan import interaction_scan
from rlskat.methods.lmm.scan import coded
from rlskat.study.cohort.stored import passed
from rlskat.study.interaction import (
    own_columns,
    read_environment,
    sample_sizes,
    warn_of_inflation,
    warn_of_products,
)
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.shards import Shard, Shards
from rlskat.study.results.significance import ROBUST, WITHIN
from rlskat.study.results.streamed import Output, StreamedTable

_COLUMNS = (
    "phenotype snp chromosome position effect_allele maf n effect se p neg_log10_p fdr "
    f"neg_log10_fdr status {ROBUST} {WITHIN} mac note"
)
_NUMBERS = "mac effect se p neg_log10_p p_robust neg_log10_p_robust"


def interaction_shard(
    study: Study, sources: Sequence[str], settings: Settings, name: str, shard: Shard
) -> None:
    """Test the interaction of this shard's SNPs with the covariate ``name``, and write the rows."""
    (cohort, phenotypes), backgrounds = study, scan_backgrounds(study, sources, settings)
    backgrounds.environment = environment = read_environment(cohort, name, "scan")
    chosen, snps = phenotypes.choose(settings.phenotypes, "scan"), cohort.snps(["mean"])
    mine, mean = shard.share(passed(snps)), snps["mean"].to_numpy()
    advance = shard.progress("Interactions", "tests", len(mine) * len(chosen))
    (male, haploid), numbers = cohort.ploidy, [*_NUMBERS.split(), *own_columns(environment)]

    def untested(phenotype: int, some: Ints, n: int, status: str) -> pd.DataFrame:
        rows = pd.DataFrame(np.nan, range(len(some)), numbers)
        texts = {"status": [status] * len(some), "note": [None] * len(some)}
        texts = {key: pd.array(values, dtype=TEXT) for key, values in texts.items()}
        return rows.assign(phenotype=phenotype, row=some, n=n, **texts)

    def pieces() -> Iterator[pd.DataFrame]:
        yield untested(0, mine[:0], 0, "")
        strict = settings.robust == "strict"
        for pattern in backgrounds.patterns(phenotypes, cohort.covariates, chosen, strict):
            reasons, n = zip(pattern.numbers, pattern.status, strict=True), pattern.n
            yield from (untested(j, mine, n, why) for j, why in reasons if why != "ok")
            for group, models in snp_models(backgrounds, pattern, mine):
                for one in (one for one in models if one.null is None):
                    yield untested(one.number, group, n, "explained_by_covariates")
                traits = [traits_in(one.null, environment)[0] for one in models if one.null]
                size = np.clip(64 * CACHE / n / (len(environment.contrasts) + 1), 16, 2048)
                for some in (group[part] for part in blocks(len(group) * bool(traits), size)):
                    counts = cohort.genotypes.read(some, cohort.rows[pattern.observed])
                    ploidy = Ploidy(male[pattern.observed], haploid[some])
                    columns, about = coded(
                        counts, mean[some], settings.min_mac, ploidy, settings.coding
                    )
                    found = interaction_scan(columns, about["mac"], traits)
                    for trait, rows in zip(traits, found, strict=True):
                        rows.loc[about["mac"] < settings.min_mac, "status"] = "below_min_mac"
                        number = trait.model.members[0]
                        yield rows.assign(phenotype=number, row=some, n=n, mac=about["mac"])
                        advance(len(some))

    shard.write(pieces())


def aggregate(study: Study, shards: Shards, settings: Settings, name: str, out: Output) -> None:
    """Write the table of the interactions, and its summary."""
    own = own_columns(environment := read_environment(study.cohort, name, "scan"))
    phenotypes, sizes = study.phenotypes, list[pd.Series]()
    snps, methods = snp_labels(study, settings), {"robust": "p_robust", "mixed": "p"}
    chosen, count = phenotypes.choose(settings.phenotypes, "scan"), len(passed(snps))
    labels = snps[["snp", "chromosome", "position", "effect_allele", "maf"]]

    def finished(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.join(labels, "row").assign(phenotype=phenotypes.label(rows["phenotype"]))
        sizes.append(sample_sizes(rows))
        return rows.assign(counted=rows["status"] != "below_min_mac")

    with out.scratch() as scratch:
        chunks = shards.chunks(["phenotype", "row"], chosen, count, scratch)
        tests = StreamedTable(chunks, methods.values(), scratch)
        tests.write(map(finished, tests.with_fdr()), " ".join([_COLUMNS, *own]), out)
    tests.warn("single-SNP interaction")
    warn_of_inflation(tests.curves["", "p_robust"], count, name, "scan")
    out.tables.write(summary=tests.counts(methods))
    warn_of_products(environment, len(study.cohort.covariate_names), pd.concat(sizes), "scan")
