"""Test a shard of phenotypes against the SNPs in their cis windows."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rlskat.analyses.cis.plan import NOWHERE
from rlskat.core.arrays import Floats, Ints, Texts, blocks, groups
from rlskat.core.data.kernels import standardise
from rlskat.core.distributions.multiple_testing import any_signal_log_p
from rlskat.core.spectrum import is_flat, reduce_rank
from rlskat.io.stores.store import Store
from rlskat.methods.cis.background import fit_window, lead_variant, window_predictor
from rlskat.methods.cis.prediction import Predictor
from rlskat.methods.cis.windows import Window, fit_stretch, result_columns, stretches
from rlskat.methods.lmm.set_scores import SetScores
from rlskat.methods.rows import p_value_columns
from rlskat.model.fit import TraitModels, fit_nulls
from rlskat.model.linear import LinearNull
from rlskat.model.set_matrix import DenseSet
from rlskat.study.kernels.background import Background, Backgrounds
from rlskat.study.phenotypes.patterns import read_patterns
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.shards import Shard

_NUMBERS = (
    "k q statistic top p p_skat p_robust p_lrt lrt h2 h2_low h2_high h2_se both_tails effect se "
    "p_top_snp p_top_adjusted"
)
#: The most phenotypes, and the most phenotype values, in one batch.
_BATCH, _VALUES = 200, 1 << 22


class Settings(NamedTuple):
    background: str
    robust: str
    write_weights: bool = False


class _Batch:
    """A batch of phenotypes in window order, with their window bounds, null models and statuses."""

    def __init__(self, study: Study, plan: Store, part: slice, settings: Settings) -> None:
        self.study, self._plan, self.strict = study, plan, settings.robust == "strict"
        self.numbers, self.first, self.stop = (
            plan.array(k, part) for k in ("phenotype", "first", "stop")
        )
        self.values = study.phenotypes.values(self.numbers)
        binary = np.zeros(len(self.numbers), dtype=bool)  # they are tested on their 0/1 scale
        self.nulls, status, self.notes, self.n, _ = fit_nulls(
            self.values, study.cohort.covariates, binary, strict=self.strict
        )
        status[(status == "ok") & (self.stop == self.first)] = "no_snps"
        status[self.first == NOWHERE] = "no_position"
        self.status: Texts = study.phenotypes.statuses(self.numbers, status)
        self.predict, self._r2 = settings.write_weights, np.full(len(self.numbers), np.nan)
        self._weights, self._scales = dict[int, Floats](), plan.mapped("scale")

    def scales(self, j: int) -> Floats:
        """The factors that standardise the SNPs of the window of phenotype ``j``."""
        return np.asarray(self._scales[self.first[j] : self.stop[j]])

    def keep(self, j: int, found: Predictor) -> None:
        """Note the predictor of phenotype ``j``, whose weights are those of allele counts."""
        self._r2[j], self._weights[j] = found.r2, found.weights.astype(np.float32)

    def weights(self) -> pd.DataFrame:
        """A row for each SNP of each predictor, by the indices of phenotype and SNP."""
        own, rows = list(self._weights), self._plan.mapped("row")
        return pd.DataFrame(
            {
                "phenotype": np.repeat(self.numbers[own], (self.stop - self.first)[own]),
                "row": np.concatenate(
                    [rows[:0], *(rows[self.first[j] : self.stop[j]] for j in own)]
                ),
                "weight": np.concatenate([np.empty(0, np.float32), *self._weights.values()]),
            }
        )

    def rows(self, first: int, stop: int) -> Ints:
        """The genotype rows of the SNPs [first, stop) in the plan's order."""
        return self._plan.array("row", slice(first, stop))

    def _read(self, first: int, stop: int) -> tuple[Floats, Floats, Floats]:
        cohort, run = self.study.cohort, slice(first, stop)
        counts = cohort.genotypes.read(self.rows(first, stop), cohort.rows)
        return counts, self._plan.array("mean", run), self._plan.array("scale", run)

    def columns(self, first: int, stop: int) -> Floats:
        """The standardised genotypes of the SNPs [first, stop) in the plan's order."""
        return standardise(*self._read(first, stop))

    def window(self, first: int, stop: int) -> DenseSet:
        """The SNPs [first, stop) as a set, scaled so that its kernel is the mean over its SNPs."""
        counts, mean, scale = self._read(first, stop)
        return DenseSet.of(counts, mean, scale / np.sqrt(stop - first))

    def table(self, found: pd.DataFrame, more: Sequence[str] = ()) -> pd.DataFrame:
        """The batch's result rows. ``found`` has the tested phenotypes, by index in the batch."""
        rows = found.reindex(range(len(self.numbers)), columns=[*_NUMBERS.split(), *more]).astype(
            float
        )
        tested = rows["top"].notna().to_numpy()
        top = self.first[tested] + rows["top"][tested].to_numpy(dtype=int)
        rows.loc[tested, "top"] = self._plan.array("row", top)
        rows = rows.assign(phenotype=self.numbers, n=self.n, prediction_r2=self._r2)
        snps = pd.arrays.IntegerArray(self.stop - self.first, self.first == NOWHERE)
        notes = np.where(tested, self.notes, np.array(None))
        logs = {name: rows[name] for name in _NUMBERS.split() if name.split("_")[0] == "p"}
        logs["p_combined"] = any_signal_log_p(rows[["p_robust", "p_top_adjusted"]].to_numpy())
        return rows.assign(
            snps=snps, **p_value_columns(logs, self.status, notes, rows["both_tails"])
        )


def _alone(batch: _Batch) -> pd.DataFrame:
    live, tests = np.flatnonzero(batch.status == "ok"), dict[int, Window]()
    owner, place = np.zeros((2, len(batch.numbers)), dtype=int)
    for j, null in enumerate(batch.nulls):
        owner[null.members], place[null.members] = j, np.arange(len(null.members))
    for part in stretches(batch.first[live], batch.stop[live]):
        here = live[part]
        low = int(batch.first[here[0]])
        columns = batch.columns(low, int(batch.stop[here].max()))
        for alike in (here[group] for group in groups(owner[here])):
            null = batch.nulls[owner[alike[0]]]
            ends = (batch.first[alike] - low, batch.stop[alike] - low)
            assert isinstance(null, LinearNull)
            for j, found in fit_stretch(columns, null, place[alike], *ends, batch.predict):
                if isinstance(found, str):
                    batch.status[alike[j]] = found
                    continue
                tests[int(alike[j])], scales = found, batch.scales(alike[j])
                for name in ("effect", "se"):
                    found.lead[name] *= scales[found.scored.scores.top_snp()[0][0]]
                if fit := found.predictor:
                    batch.keep(alike[j], fit._replace(weights=fit.weights * scales))
    return batch.table(
        result_columns(list(tests.values())).set_axis(list(tests)) if tests else pd.DataFrame()
    )


def _models(batch: _Batch, backgrounds: Backgrounds) -> Iterator[tuple[Background, TraitModels]]:
    """Each testable phenotype's null models, with the background for its window's chromosome."""
    cohort, phenotypes = batch.study
    live = np.flatnonzero(batch.status == "ok")
    names = np.array(
        [backgrounds.name(batch.rows(j, j + 1)) for j in batch.first[live]], dtype=object
    )
    for group in groups(names):
        for pattern in read_patterns(
            phenotypes, cohort.covariates, batch.numbers[live[group]], batch.strict
        ):
            for background, traits in backgrounds.fit(pattern, names[group[0]], cohort.covariates):
                while traits:  # each is dropped once it is used, with all that it has cached
                    yield background, traits.pop(0)


def _with_background(batch: _Batch, backgrounds: Backgrounds) -> pd.DataFrame:
    place, rows = {number: j for j, number in enumerate(batch.numbers.tolist())}, dict[int, Any]()
    scored = SetScores()
    for background, whole in _models(batch, backgrounds):
        ends = (int(batch.first[j := place[whole.number]]), int(batch.stop[j]))
        observed = whole.pattern.observed
        matrix = batch.window(*ends)
        models = whole.without(
            *backgrounds.near(background, batch.rows(*ends), observed, around=False)
        )
        values = (scores := models.linear.scores(matrix)).eigenvalues
        if (
            not (varies := matrix.varies(observed))
            or not len(values)
            or is_flat(values, models.linear.dof)
        ):
            batch.status[j] = "set_explained_by_covariates" if varies else "no_variance"
            continue
        scored.add(j, matrix, models, scores)
        rows[j] = lead_variant(models, matrix, scores)
        if batch.predict:
            batch.keep(j, window_predictor(models.linear, matrix))
        rows[j] |= fit_window(models.linear, reduce_rank(matrix.array(observed)), values)
    untested = np.setdiff1d(np.flatnonzero(batch.status == "ok"), list(rows))
    batch.status[untested] = "too_few_samples"  # to fit a second variance component
    return batch.table(
        pd.DataFrame.from_dict(rows, "index").join(scored.table()),
        ["h2_background", "h2_background_se"],
    )


def fit_shard(
    study: Study, plan: Store, sources: Sequence[str], settings: Settings, shard: Shard
) -> None:
    """Test this shard's phenotypes against their cis windows, and write the rows.

    ``sources`` are the paths of the background kernel's stores; see `Backgrounds`.
    """
    mine, frames = shard.share(range(plan.meta["tests"]), plan.array("cost")), []
    advance, kind = shard.progress("Cis", "phenotypes", len(mine)), settings.background
    backgrounds = None if kind == "none" else Backgrounds(study.cohort, kind, sources, 0.0, 1.0)
    weights = [pd.DataFrame({"phenotype": 0, "row": 0, "weight": np.float32(0)}, index=[])]
    for part in blocks(len(mine), min(_BATCH, _VALUES / len(study.cohort.rows))):
        batch = _Batch(study, plan, slice(mine[part].start, mine[part].stop), settings)
        frames.append(
            _alone(batch) if backgrounds is None else _with_background(batch, backgrounds)
        )
        weights.append(batch.weights())
        advance(len(batch.numbers))
    shard.write(
        pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(),
        lambda: {"least_share": backgrounds.least_share} if backgrounds else {},
        weights=pd.concat(weights),
    )
