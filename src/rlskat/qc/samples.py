"""The sample QC filters: lists of samples, missing call rate and relatedness."""

from collections.abc import Iterator, Sequence

import numpy as np

from rlskat.core.arrays import Bools, Floats, Ints
from rlskat.core.data.chromosomes import NOT_AUTOSOMES
from rlskat.core.data.kernels import snp_scale, standardise
from rlskat.errors import InputError, concerning, some
from rlskat.io.genotypes.reader import Panel
from rlskat.io.samples.ids import Samples
from rlskat.io.samples.table import SampleTable
from rlskat.io.tables.sheet import NoRows
from rlskat.messages import log, read_as
from rlskat.qc.ledger import Ledger
from rlskat.qc.relatedness import prune, related_pairs
from rlskat.qc.settings import QcSettings
from rlskat.qc.tally import Tally, missing_calls


def filter_by_lists(ledger: Ledger, samples: Samples, settings: QcSettings) -> None:
    """Apply ``qc.keep_samples`` and ``qc.exclude_samples``."""
    for key, reason in (("keep_samples", "not_in"), ("exclude_samples", "in")):
        if path := getattr(settings, key):
            with concerning(f"qc.{key}"):
                found = _in_list(path, samples, required=reason != "in")[ledger.kept]
            ledger.drop(f"{reason}_{key}", found if reason == "in" else ~found)


def _in_list(path: str, samples: Samples, required: bool) -> Bools:
    """A mask of the ``samples`` that a file lists.

    Unless ``required``, the list may be empty or match nobody. No match is still an error if the
    IDs seem to differ only in spelling.
    """
    try:
        listed = SampleTable(path, samples).samples
    except NoRows:
        if required:
            raise
        read_as(path, "an empty list of samples")
        return np.zeros(len(samples), dtype=bool)
    listed = listed.take(np.unique(listed.names, return_index=True)[1])
    found = listed.rows_of(samples, required or bool(listed.likely_mapping(samples))) >= 0
    if not found.any():
        log.warning(
            f"{path}: none of its samples, such as {some(listed.names)}, is in {samples.source}, "
            "so it removes nobody."
        )
    return found


def require_listed(
    ledger: Ledger, samples: Samples, files: Sequence[Samples], section: str
) -> list[Ints]:
    """Drop the samples that are absent from any of a config section's files.

    Returns, for each file, every sample's row in it, or -1.
    """
    places = [
        _rows_in(listed, samples, f"{section}.id_map" if not section.startswith("kernel") else "")
        for listed in files
    ]
    ledger.drop(f"not_in_{section}", np.min(places, axis=0)[ledger.kept] < 0)
    return places


def _rows_in(listed: Samples, samples: Samples, id_map: str) -> Ints:
    rows = listed.rows_of(samples, id_map=id_map)
    read_as(listed.source, f"{np.sum(rows >= 0):,} in common with {samples.source}")
    spare = listed.take(np.setdiff1d(np.arange(len(listed)), rows))
    lacking = samples.take(np.flatnonzero(rows < 0))
    if len(spare) and len(lacking):
        log.warning(
            f"{listed.source}: {len(spare):,} of its {len(listed):,} samples, such as "
            f"'{spare.names[0]}', are not in {samples.source}, which has {len(lacking):,} "
            f"without a match, such as '{lacking.names[0]}'. "
            f"{spare.likely_mapping(lacking) or 'All of these were left out.'}"
        )
    return rows


def filter_by_missingness(
    ledger: Ledger, panel: Panel, snps: Ints, cutoff: float, reason: str = "sample_missing"
) -> np.ndarray:
    """Drop samples whose missing call rate exceeds the cut-off, and return every sample's rate.

    SNPs on Y count for males only. Samples that were dropped earlier get a rate of 0.
    """
    samples = ledger.kept
    on_y = panel.snps["chromosome"].to_numpy()[snps] == "Y"
    male = panel.male[samples]
    missing = missing_calls(panel.genotypes, snps[~on_y], samples)
    missing[male] += missing_calls(panel.genotypes, snps[on_y], samples[male])
    rate = np.zeros(len(panel.samples))
    rate[samples] = missing / np.maximum(np.sum(~on_y) + male * on_y.sum(), 1)
    ledger.drop(reason, rate[samples] > cutoff, rate[samples])
    return rate


def filter_relatives(
    ledger: Ledger, panel: Panel, snps: Ints, tally: Tally, rate: np.ndarray, cutoff: float
) -> None:
    """Drop samples until no pair has relatedness above the cut-off.

    Relatedness is as in GCTA: ``hwe`` scaling, on autosomal SNPs with MAF of 1% or more. ``tally``
    is aligned with ``snps``, and ``rate`` is every sample's missing call rate.
    """
    samples = ledger.kept
    used = (tally.maf >= 0.01) & ~panel.snps["chromosome"].iloc[snps].isin(NOT_AUTOSOMES).to_numpy()
    if not used.any():
        raise InputError(
            f"{ledger.source}: no common autosomal SNP is left to measure relatedness with. "
            "Set qc.relatedness to null."
        )
    mean, snps = tally.mean[used], snps[used]
    scale = snp_scale("hwe", mean, tally.variance[used])

    def stream(some: slice, people: Ints) -> Iterator[Floats]:
        label = f"Relatedness of {len(people):,} samples"
        for part, counts in panel.genotypes.stream(snps[some], samples[people], np.float32, label):
            yield standardise(counts, mean[some][part], scale[some][part])

    pairs, relatedness = related_pairs(stream, len(samples), len(snps), cutoff)
    # Of two relatives the one with fewer missing calls stays, and then the first by ID.
    here = panel.samples.take(samples)
    priority = np.argsort(np.lexsort((np.argsort(here.order()), rate[samples])))
    removed = prune(pairs, priority)
    values, names = np.full(len(samples), "", dtype=object), here.names
    kept_for = np.full(len(samples), -1)
    kept_for[list(removed)] = list(removed.values())
    for goes, stays in (pairs.T, pairs.T[::-1]):
        for j in np.flatnonzero(kept_for[goes] == stays):
            values[goes[j]] = f"{relatedness[j]:.4f} with {names[stays[j]]}"
    if len(removed) > max(0.1 * len(samples), 2):
        log.warning(
            f"qc.relatedness of {cutoff} removed {len(removed):,} of {len(samples):,} samples. "
            f"Families, mixed ancestry or too few SNPs ({used.sum():,}) can each cause that."
        )
    ledger.drop("related", values != "", values)
