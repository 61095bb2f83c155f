"""Finding repeated samples and identical twins, whose shared noise would pass for heritability."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rlskat.core.arrays import Floats, Ints, Texts, blocks
from rlskat.core.data.kernels import standardise
from rlskat.io.genotypes.reader import Genotypes
from rlskat.messages import log

#: Two samples with a higher correlation count as one genotype.
ALIKE = 0.9
#: The SNPs that are read, and how many a band has. A pair is compared if it agrees in a whole band.
_SNPS, _BAND = 1024, 16
#: Where the correlations of arbitrary pairs have a larger SD, as for one region's SNPs, many pairs
#: are alike by chance.
_CHANCE = 0.25


def genotype_pairs(genotypes: Genotypes, snps: Ints, samples: Ints) -> Ints:
    """Pairs of ``samples``, by their place, that link all those with one genotype, (pairs, 2).

    ``snps`` should be common. Sorting by each band's calls puts such samples side by side, so the
    time is n ln n and not n².
    """
    snps = snps[:: max(len(snps) // _SNPS, 1)][:_SNPS]
    bands, n = len(snps) // _BAND, len(samples)
    if bands < 4:
        return np.empty((0, 2), dtype=int)
    standard, pairs = np.empty((bands, _BAND, n), np.int8), []
    for band in range(bands):  # a band's SNPs lie far apart, and so are not in LD
        counts = genotypes.read(snps[band::bands][:_BAND], samples)
        key = np.rint(known := np.fmax(counts, 0)) @ 3.0 ** np.arange(_BAND)
        order = np.argsort(key, kind="stable")
        pairs.append((order[:-1] * n + order[1:])[np.diff(key[order]) == 0])
        called = np.maximum(np.sum(~np.isnan(counts), axis=0), 1)
        centred = standardise(counts, known.sum(axis=0) / called, np.ones(_BAND)).T
        sd = np.sqrt(np.vecdot(centred, centred) / n)[:, None] + 1e-9
        standard[band] = np.rint(centred * (16 / sd)).clip(-127, 127)
    by_sample = np.ascontiguousarray(standard.reshape(-1, n).T)

    def correlation(some: Ints) -> Floats:
        one, two = by_sample[some.T].astype(np.float32)
        return np.vecdot(one, two) / np.sqrt(np.vecdot(one, one) * np.vecdot(two, two) + 1e-9)

    arbitrary = np.random.default_rng(0).integers(n, size=(1000, 2))
    if _by_chance(correlation(arbitrary)):
        return np.empty((0, 2), dtype=int)
    found = np.column_stack(np.divmod(np.unique(np.concatenate(pairs)), n))
    alike = [correlation(found[part]) > ALIKE for part in blocks(len(found), 128)]
    return found[np.concatenate(alike)] if alike else found


def kernel_pairs(kernel: Floats) -> Ints:
    """The pairs whose correlation by an (n, n) kernel, once centred, is above `ALIKE`."""
    n, means, found = len(kernel), kernel.mean(axis=0), []
    sd = np.sqrt(np.maximum(np.diagonal(kernel) - 2 * means + means.mean(), 1e-300))
    for part in blocks(n, 256):
        strip = (kernel[part] - means[part, None] - means + means.mean()) / np.outer(sd[part], sd)
        if not part.start and _by_chance(strip):
            return np.empty((0, 2), dtype=int)
        rows, nearest = np.arange(part.start, part.stop), np.tril(strip, part.start - 1)
        found.append(np.column_stack([rows, nearest.argmax(axis=1)])[nearest.max(axis=1) > ALIKE])
    return np.concatenate(found)


def _by_chance(correlations: Floats) -> bool:
    others = correlations[correlations < ALIKE]
    return not len(others) or bool(np.mean(np.square(others)) > _CHANCE**2)


def warn_of_duplicates(pairs: Ints, names: Texts, source: str, way_out: str) -> None:
    """Warn of these pairs, if there are any, among the samples with these ``names``."""
    if not len(pairs):
        return
    n, (one, two) = len(names), names[np.sort(pairs[0])]
    distinct = connected_components(coo_array((np.ones(len(pairs)), pairs.T), (n, n)), False)[0]
    log.warning(
        f"{source}: the {n:,} samples have just {distinct:,} distinct genotypes, if those "
        f"related above {ALIKE} count as one, such as '{one}' and '{two}'. If they are duplicates, "
        "twins or replicates, all else that they share counts as heritability, and can give false "
        f"hits by every p-value. Keep one of each with {way_out}, or run components with a column "
        "that groups them."
    )
