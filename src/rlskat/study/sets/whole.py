"""For `sets.write_scores`: each set with all its variants, whatever the masks and cut-offs."""

from pathlib import Path

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Ints
from rlskat.core.data.builds import build_name, excluded_builds
from rlskat.core.data.regions import whole_chromosomes
from rlskat.core.frames import TEXT
from rlskat.io.genotypes.alleles import minor_allele_first
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.qc.tally import tally_snps
from rlskat.study.cohort.stored import Cohort

#: The index's folder of the same arrays, with the whole sets that no version equals at their end.
WHOLE = "whole"


def index_whole_sets(
    cohort: Cohort,
    snps: pd.DataFrame,
    members: pd.DataFrame,
    index: Store,
    build: str | None,
) -> None:
    """Add the store `WHOLE` to an ``index`` that has the versions of the sets.

    ``members`` has set (its index), row, name, and any category and listed weight. The store's
    ``whole`` is each set's number among those that `SetIndex` reads, and ``variants`` describes
    them, followed within each set by those that do not vary.
    """
    versions, sizes = index.meta["versions"], index.array("sizes")
    found = members[members["row"] >= 0].sort_values(["set", "row"], kind="stable")
    variants = _described(cohort, snps, found)
    varies = variants[~variants["unseen"]]
    counts = np.bincount(varies["gene"], minlength=len(sizes) // versions)
    same = sizes.reshape(-1, versions) == counts[:, None]
    genes, further = np.arange(len(counts)), np.flatnonzero(~same.any(axis=1))
    whole = genes * versions + same.argmax(axis=1)
    whole[further] = len(sizes) + np.arange(len(further))
    rows = varies["row"][varies["gene"].isin(further)].to_numpy()
    mean, maf, missing = (snps[name].to_numpy()[rows] for name in ("mean", "maf", "missing"))
    more: dict[str, Floats | Ints] = {"rows": rows, "mean": mean, "sizes": counts[further]}
    more |= {"scale": np.where(mean > 1, -1.0, 1.0), "unusual": np.minimum(2 * maf + missing, 1)}
    with Store.create(Path(index.path, WHOLE)) as store:
        store.meta |= index.meta | {"genome_build": build and build_name(build)}
        store.meta["excluded_builds"] = sorted(excluded_builds(snps))
        store.save(**{name: np.append(index.array(name), one) for name, one in more.items()})
        store.save(genes=np.append(np.repeat(genes, versions), further), whole=whole)
        store.save(listed=np.bincount(variants["gene"], minlength=len(genes)))
        store.save(variants=variants.drop(columns=["gene", "row", "unseen"]))


def _described(cohort: Cohort, snps: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """A row for each variant of each set that passed QC or has no carrier, by its minor allele."""
    rows = found["row"].to_numpy()
    unseen = np.unique(rows[snps["too_rare"].to_numpy()[rows]])
    tally = tally_snps(cohort.genotypes, unseen, cohort.rows)
    if dropped := int(np.sum(tally.variance > 1e-12)):
        log.warning(
            f"qc.maf dropped {dropped:,} variants of the sets, which sets/scores then lacks. "
            "Rare variants gain most from pooling cohorts, so set qc.maf to 0."
        )
    none = (tally.variance <= 1e-12) & (tally.maf < 1e-12)
    numbers = snps[["mean", "maf", "missing", "variance"]].to_numpy(copy=True)
    numbers[unseen[none]] = np.column_stack([tally.mean, tally.maf, tally.missing, tally.maf])[none]
    found = found[~np.isnan(numbers[rows, 0])]
    once = found.drop_duplicates(["set", "row"]).set_index(["set", "row"], drop=False)
    category = pd.Series(None, once.index, TEXT)
    if "category" in found:
        named = found.dropna(subset="category").drop_duplicates(["set", "row", "category"])
        again = named.duplicated(["set", "row"], keep=False)
        joined = named[again].groupby(["set", "row"])["category"].agg(";".join)
        single = named[~again].set_index(["set", "row"])["category"]
        category = pd.concat([single, joined]).reindex(once.index).astype(TEXT)
    mean, maf, missing, variance = numbers[rows := once["row"].to_numpy()].T
    own = minor_allele_first(snps.iloc[rows].assign(mean=mean))
    columns = {
        "gene": once["set"].to_numpy(),
        "row": rows,
        "unseen": snps["too_rare"].to_numpy()[rows],
        "set": once["name"].array,
        "snp": own["snp"].array,
        "chromosome": pd.array(whole_chromosomes(own), dtype=TEXT),
        "position": own["position"].to_numpy(),
        "effect_allele": own["a1"].array,
        "other_allele": own["a2"].array,
        "category": category.array,
        "weight": once["listed"].to_numpy(dtype=float) if "listed" in once else np.nan,
        "frequency": maf,
        "missing": missing,
        "genotype_variance": variance,
    }
    return pd.DataFrame(columns).sort_values(["gene", "unseen"], kind="stable")
