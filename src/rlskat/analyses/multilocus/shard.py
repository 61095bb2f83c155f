"""Run pKWmEB on a shard of traits."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rlskat.analyses.multilocus.markers import StoredMarkers
from rlskat.analyses.multilocus.permutation_budget import checks
from rlskat.core.arrays import Floats, Ints
from rlskat.core.data.covariates import covariate_basis
from rlskat.core.data.phenotypes import residuals
from rlskat.io.stores.store import Store
from rlskat.methods import ld_scores
from rlskat.methods.multilocus.checks import Mapped
from rlskat.methods.multilocus.markers import FEWEST_SAMPLES
from rlskat.methods.multilocus.pkwmeb import Variant, find_qtns
from rlskat.run.size import Size
from rlskat.study.phenotypes.patterns import read_patterns
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.shards import Shard, save_rows

_FOUND = ["lambda", "passed", "model", "qtns", "ldsc_intercept", "ldsc_se"]
_QTNS = ["phenotype", "marker", "effect", "lod", "r2", "twins", "p_genome"]


class Settings(NamedTuple):
    method: str
    match_mrmlm: bool
    principal_components: int
    phenotypes: str | list[str]
    permutations: int | str
    seed: int


def size_of(study: Study, markers: Store, traits: int) -> Size:
    """The numbers of samples, distinct markers and traits, for estimating the time."""
    return Size(len(study.cohort.rows), len(markers.frame("markers", ["row"])), traits)


def _chi_squares(markers: StoredMarkers, y: Floats, structure: Floats) -> Floats:
    """Each marker's χ² statistic from least squares on the ``structure``, with no kinship."""
    basis, found = covariate_basis(structure)[0], []
    left = y - basis @ (y @ basis)
    left *= np.sqrt(len(y) - basis.shape[1] + 1) / np.linalg.norm(left)
    for block in markers.blocks():
        spread = np.einsum("ij,ij->j", block, block) - np.square(basis.T @ block).sum(axis=0)
        found.append((left @ block) ** 2 / np.where(spread > 1e-9 * len(y), spread, np.nan))
    return np.concatenate(found)


def _map_trait(
    markers: StoredMarkers,
    y: Floats,
    covariates: Floats,
    settings: Settings,
    budget: dict[str, int],
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Run pKWmEB on one trait and return its result row.

    If the trait could be mapped, the row includes the scan's ``log_p`` and the QTNs ``found``.
    """
    structure = np.hstack([covariates, markers.kinship.components(settings.principal_components)])
    if (status := residuals(y[None], covariate_basis(structure)[0]).status[0]) != "ok":
        return {"status": status}
    variant = Variant(settings.method, settings.match_mrmlm)
    outcome = ratio, log_p, model, found = find_qtns(
        markers, y, structure, markers.kinship, variant
    )
    mapped = Mapped(markers, y, structure, markers.kinship, variant)
    shuffling, folding = rng.spawn(2)
    found["p_genome"], r2_cv = np.nan, np.nan
    if budget["permutations"]:
        found["p_genome"] = mapped.genome_p(outcome, budget["permutations"], shuffling)
    if budget["folds"]:
        r2_cv = mapped.cross_validated_r2(budget["folds"], folding)
    fit = ld_scores.intercept(_chi_squares(markers, y, structure), markers.table["ld"].to_numpy())
    numbers = ratio, int(np.sum(log_p < np.log(0.05))), model, len(found), *fit
    row = {"status": status, "r2_cv": r2_cv, "log_p": log_p, "found": found}
    return row | dict(zip(_FOUND, numbers, strict=True))


def _map_traits(
    study: Study, prepared: Store, numbers: Ints, settings: Settings, budget: dict[str, int]
) -> Iterator[dict[str, Any]]:
    for traits in read_patterns(study.phenotypes, study.cohort.covariates, numbers):
        n = int(traits.observed.sum())
        markers = (
            StoredMarkers(prepared, study.cohort, traits.observed) if n >= FEWEST_SAMPLES else None
        )
        for number, status, y in zip(traits.numbers, traits.status, traits.values, strict=True):
            row = {"status": "too_few_samples" if status == "ok" else status}
            if status == "ok" and markers is not None:
                rng = study.phenotypes.generator(number, settings.seed)
                row = _map_trait(markers, y, traits.plain.covariates, settings, budget, rng)
            yield row | {"phenotype": number, "n": n}


def map_shard(study: Study, markers: Store, settings: Settings, shard: Shard) -> None:
    """Run pKWmEB on this shard's traits, and store their rows, scan p-values and QTNs."""
    chosen = study.phenotypes.choose(settings.phenotypes, "multilocus")
    mine, size = shard.share(chosen), size_of(study, markers, len(chosen))
    advance = shard.progress("Multilocus", "traits", len(mine))
    rows, qtns, shape = [], [], (len(mine), size.snps)
    with Store.create(shard.path) as store, store.row_writer("log_p", shape) as write:
        for row in _map_traits(study, markers, mine, settings, checks(settings.permutations, size)):
            log_p = row.pop("log_p", np.full(shape[1], np.nan))
            write(np.searchsorted(mine, [row["phenotype"]]), log_p[None])
            if (found := row.pop("found", None)) is not None:
                qtns += found.assign(phenotype=row["phenotype"])[_QTNS].to_numpy().tolist()
            rows.append(row)
            advance(1)
        columns = ["phenotype", "n", *_FOUND, "status", "r2_cv"]
        save_rows(store, pd.DataFrame(rows, columns=columns))
        store.save(qtns=pd.DataFrame(qtns, columns=_QTNS), traits=mine)
