"""The SNPs and genes around a scan's strongest loci, for the regional plots."""

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Ints
from rlskat.core.data.kernels import standardise
from rlskat.core.data.regions import whole_chromosomes
from rlskat.core.distributions.multiple_testing import ALPHA
from rlskat.io.stores.store import Store
from rlskat.study.cohort.stored import Cohort
from rlskat.study.nearby_genes import GeneSettings, read_genes_near

#: The loci that are drawn. Each has so many base pairs, and at least so many SNPs, on either side.
LOCI, _REACH, _FEWEST = 6, 500_000, 25
_COLUMNS = ["phenotype", "snp", "chromosome", "position", "row", "neg_log10_p_robust"]
#: The samples that r² is taken in.
_SAMPLES = 5000


class Regions:
    """A collector of the strongest loci that pass the FDR, or else of the one strongest SNP's."""

    def __init__(self) -> None:
        self._loci = list[tuple[float, bool, pd.DataFrame]]()

    def add(self, rows: pd.DataFrame) -> None:
        """Take a chunk of result rows, with all of each phenotype's."""
        placed = (rows["position"] > 0) & rows["neg_log10_p_robust"].notna()
        left = rows[placed & (rows["fdr_robust"] < ALPHA)]
        left = left if len(left) else rows[placed].nlargest(1, "neg_log10_p_robust")
        for _ in range(LOCI):
            if left.empty:
                break
            lead = left.loc[left["neg_log10_p_robust"].idxmax()]
            own = (rows["phenotype"] == lead["phenotype"]) & (
                rows["chromosome"] == lead["chromosome"]
            )
            away = (near := rows.loc[placed & own, _COLUMNS])["position"] - lead["position"]
            reach = max(_REACH, away.abs().nsmallest(2 * _FEWEST + 1).max())
            region = near[away.abs() <= reach]
            region = region.assign(lead=region.index == lead.name)
            self._loci.append((lead["neg_log10_p_robust"], lead["fdr_robust"] < ALPHA, region))
            # A peak's shoulders are no loci of their own.
            left = left.drop(near.index[away.abs() <= 3 * reach], errors="ignore")
        self._loci.sort(key=lambda one: -one[0])
        self._loci = [one for one in self._loci if one[1]][:LOCI] or self._loci[:1]

    def save(self, cohort: Cohort, settings: GeneSettings, path: str) -> None:
        """Store each locus' SNPs, with their r² with its lead, and its genes."""
        snps = cohort.snps()
        genes, mean = read_genes_near(snps, settings), snps["mean"].to_numpy()
        genes = genes[["start", "end", "name"]].assign(chromosome=whole_chromosomes(genes))
        samples = cohort.rows[:: 1 + len(cohort.rows) // _SAMPLES]

        def columns(some: Ints) -> Floats:
            counts = cohort.genotypes.read(some, samples)
            centred = standardise(counts, mean[some], np.ones(len(some)))
            centred -= centred.mean(axis=0)
            return centred / (np.linalg.norm(centred, axis=0) + 1e-300)

        with Store.create(path) as store:
            store.meta |= {"loci": len(self._loci), "genes": bool(settings.genes)}
            for j, (*_, region) in enumerate(self._loci):
                rows = region["row"].to_numpy()
                lead = columns(rows[region["lead"]])[:, 0]
                r2 = [(lead @ columns(rows[part])) ** 2 for part in cohort.blocks(len(rows))]
                inside = genes["chromosome"] == whole_chromosomes(region).iloc[0]
                inside &= genes["end"] >= region["position"].min()
                inside &= genes["start"] <= region["position"].max()
                store.save(**{f"snps{j}": region.assign(r2=np.concatenate(r2))})
                store.save(**{f"genes{j}": genes[inside]})
