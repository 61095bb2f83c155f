"""Parse the phenotype file once, into rows that shards read without holding them all."""

from typing import NamedTuple

import numpy as np

from rlskat.core import phenotypes as shapes
from rlskat.core.arrays import Floats, Texts
from rlskat.core.covariates import covariate_basis
from rlskat.core.phenotypes import case_control, missing_patterns, residuals
from rlskat.errors import InputError, some
from rlskat.io.codes import MissingCodes
from rlskat.io.phenotypes import PhenotypeReader
from rlskat.io.sample_table import SampleTable, renamed
from rlskat.io.store import Store
from rlskat.messages import log
from rlskat.study.cohort import Cohort

#: The share of far-from-normal phenotypes at which the run as a whole gets a warning.
_MANY = 0.05


class PhenotypeSettings(NamedTuple):
    file: str
    columns: list[str]
    transform: str
    type: str
    missing_codes: list[float] | None
    id_map: str | None
    decimal: str


def convert_phenotypes(cohort: Cohort, settings: PhenotypeSettings, out: str) -> None:
    path = settings.file
    everyone = renamed(cohort.everyone, settings.id_map)
    table = SampleTable(path, everyone, "phenotypes", settings.decimal)
    reader = PhenotypeReader(table, settings.columns, table.samples.rows_of(everyone)[cohort.rows])
    codes = MissingCodes(path, "phenotypes", settings.missing_codes, settings.type)
    names = np.array(reader.names, dtype=object)
    missing, pattern = np.zeros((2, len(names)), dtype=np.int64)
    binary, notes = np.zeros(len(names), dtype=bool), np.full(len(names), None)
    tied: list[str] = []
    basis = covariate_basis(cohort.covariates)[0]
    with Store.create(out) as store:
        with store.row_writer("values", (len(names), len(cohort.rows))) as write:
            for which, values in reader.blocks(store.path):
                codes.apply(values, names[which])
                missing[which], pattern[which] = missing_patterns(np.isnan(values))
                if settings.type != "continuous":
                    binary[which] = case_control(values)
                if settings.transform == "rank_normal":
                    values[~binary[which]] = shapes.rank_normal(values[~binary[which]])
                elif settings.transform == "rank_normal_residuals":
                    ranked = ~binary[which]
                    tied += list(names[which][ranked & shapes.much_tied(values)])
                    values[ranked] = shapes.rank_normal_residuals(values[ranked], cohort.covariates)
                write(which, values)
                notes[which] = _shapes(values, basis)
        if reader.wordy.all():
            raise InputError(
                f"{path}: {some(names)} holds text, not numbers. Code the phenotypes as numbers, "
                "and check phenotypes.columns."
            )
        store.meta["count"] = len(names)
        store.save(names=names, missing=missing, pattern=pattern, binary=binary, wordy=reader.wordy)
    codes.report()
    if tied and cohort.covariates.size:
        log.warning(
            f"{len(tied):,} phenotypes, such as {some(tied)}, have one value in over 5% of their "
            "samples. They were ranked as they are: ranking their residuals would order the tied "
            "samples by their covariates, and make false hits."
        )
    _warn_of_shapes(names[~binary], notes[~binary], settings.transform)
    log.info(f"{path}: {len(names):,} phenotypes, {np.sum(missing > 0):,} with missing values")


def _shapes(values: Floats, basis: Floats) -> Texts:
    """`shape_notes`, nearly: a gap is filled with the mean for the regression."""
    seen = ~np.isnan(values)
    size = np.maximum(seen.sum(axis=1), 1)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.sum(values, axis=1, where=seen) / size
    left = residuals(np.where(seen, values, mean[:, None]), basis)
    residual = left.values * seen
    notes = shapes.shape_notes(values, residual, np.vecdot(residual, residual), size)
    return np.where((left.status == "ok") & (size > 4), notes, np.array(None))


def _warn_of_shapes(names: Texts, notes: Texts, transform: str) -> None:
    cures = {
        "none": " Setting phenotypes.transform to rank_normal_residuals may give it more power.",
        "rank_normal": " If they have few ties, the transform rank_normal_residuals may mend that.",
    }
    ties = " Ranks cannot mend ties; consider a filter for phenotypes that are mostly one value."
    kinds = (
        ("non_normal", "far from normal", cures.get(transform, "")),
        ("ties", "heavily tied", ties),
    )
    for note, what, advice in kinds:
        if len(odd := names[notes == note]) >= max(_MANY * len(names), 1):
            log.warning(
                f"{len(odd):,} of {len(names):,} phenotypes are {what}, such as {some(odd)}. For "
                f"them p can be far too small, so report p_robust.{advice}"
            )
