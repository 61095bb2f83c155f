"""The result rows of a batch of sets, each tested for its interaction with an environment."""

from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from rlskat.core.arrays import Bools, Floats, Ints
from rlskat.core.distributions.multiple_testing import (
    Z95,
    any_signal_log_p,
    log_p_of,
    p_columns,
)
from rlskat.methods.interaction.binary import BinaryTrait
from rlskat.methods.interaction.continuous import ContinuousTrait
from rlskat.methods.interaction.environment import Environment
from rlskat.methods.interaction.main_effects import MainColumns
from rlskat.methods.interaction.trait import TraitInEnvironment
from rlskat.methods.sets.coding import CodedSet
from rlskat.methods.sets.run import Batch
from rlskat.model.fit import FittedTraits
from rlskat.model.logistic import BinaryNull
from rlskat.model.null import ContinuousNull, NullModel
from rlskat.model.set_matrix import DenseSet, SetMatrix


class Products(DenseSet):
    """Prepared columns as a set, with the weights and allele counts of the variants behind them."""

    def __init__(self, columns: Floats, scale: Floats, alleles: Floats) -> None:
        super().__init__(columns, 0 * scale, scale, np.zeros((0, len(scale)), dtype=bool))
        self._alleles = alleles

    def minor_alleles(self, observed: Bools) -> Floats:
        return self._alleles


def traits_in(null: NullModel, environment: Environment) -> list[TraitInEnvironment]:
    """Each of a null model's traits, for an ``environment`` of all samples of the study."""
    own = environment.on(null.observed)
    if isinstance(null, BinaryNull):
        return [BinaryTrait(null, own)]
    assert isinstance(null, ContinuousNull)
    return [ContinuousTrait(null, row, own) for row in range(len(null.members))]


def carrying(columns: Floats, steps: Floats | float) -> Bools:
    """Whether each sample has each column's minor allele, of which one is a step of the column."""
    return columns > columns.min(axis=0) + 0.5 * steps


def effect_columns(
    environment: Environment, effects: Floats, covariance: Floats, carriers: Floats
) -> dict[str, Floats]:
    """The interaction's effect, and the effect in each group, from m `Regressions`.

    ``carriers``, (m, groups), counts those on each of the environment's sides.
    """
    rows = np.vstack([np.eye(effects.shape[1])[1], environment.readings])
    known = np.column_stack([(carriers > 0).all(axis=1) & (len(rows) < 4), carriers > 0])
    known = known if environment.levels else np.ones((len(effects), 2), dtype=bool)
    values = np.where(known, effects @ rows.T, np.nan)
    errors = np.sqrt(np.einsum("gi,mij,gj->mg", rows, covariance, rows).clip(0)) + 0 * values
    found = dict[str, Floats]()
    for j, end in enumerate(["", *effect_suffixes(environment)]):
        found |= {f"effect{end}": values[:, j], f"se{end}": errors[:, j]}
    return found


def effect_suffixes(environment: Environment) -> list[str]:
    return [f"_in_{level}" for level in environment.levels] or ["_at_mean"]


def joint_log_p(main: Floats, interaction: Floats) -> Floats:
    """ln p of two independent tests together: the sum of their χ²₁ on two degrees of freedom."""
    return -0.5 * np.square(ndtri_exp(np.array([main, interaction]) - np.log(2))).sum(axis=0)


class _Tests:
    """The main effects and the interactions of ``count`` sets, for some ``tests``.

    With over two groups the burden has a column for each contrast. Made orthonormal, their SKAT is
    the F test. SKAT-O and the omnibus test are then the Cauchy combination of that and SKAT.
    """

    def __init__(
        self,
        count: int,
        traits: FittedTraits,
        tests: Sequence[str],
        environment: Environment,
        joint: bool,
    ) -> None:
        self._joint = joint
        self._traits, self._tests, self._environment = traits, tests, environment
        self._several, self._main = len(environment.levels) > 2, Batch(count, traits, tests)
        self._variants = Batch(count, traits, ["skat"] if self._several else tests)
        self._burdens = Batch(count, traits, ["skat"])
        shape, k = (count, len(traits.n)), len(environment.contrasts) + 1
        self._effects, self._covariance = np.zeros((*shape, k)), np.zeros((*shape, k, k))
        self._few = np.zeros(shape, dtype=bool)
        self._carriers = np.zeros((*shape, len(environment.sides)))
        self._mac, self._weight, self._binary, self._sizes = np.full((4, *shape), np.nan)

    def add(
        self, number: int, matrix: SetMatrix, null: NullModel, each: list[TraitInEnvironment]
    ) -> None:
        cell, alleles = (number, self._traits.rows(null)), matrix.minor_alleles(null.observed)
        self._mac[cell], self._sizes[cell] = alleles.sum(), len(alleles)
        if not alleles.any():
            return self._untested(cell, "no_variance" if len(alleles) else "no_snps")
        columns, environment = matrix.array(null.observed), each[0].environment
        carriers = each[0].sides @ carrying(columns, np.abs(matrix.scale)).any(axis=1)
        self._carriers[cell], self._few[cell] = carriers, each[0].few_exposed(carriers)
        if environment.levels and np.count_nonzero(carriers) < 2:
            return self._untested(cell, "one_group")
        self._weight[cell] = alleles @ np.abs(matrix.scale) / alleles.sum()
        self._binary[cell] = 1.0 if isinstance(null, BinaryNull) else np.nan
        factors = environment.centred if self._several else environment.contrasts
        m, count = len(alleles), len(factors)
        both = each[0].prepared(np.vstack([columns.T, *(columns.T * row for row in factors)]).T)
        design = both.T.reshape(1 + count, m, -1).sum(axis=1)
        design = np.delete(design, 1, axis=0) if self._several else design
        main = Products(both[:, :m], matrix.scale, alleles)
        products = Products(both[:, m:], np.tile(matrix.scale, count), np.tile(alleles, count))
        split = MainColumns.of(main.columns, alleles)
        for place, trait in zip(cell[1], each, strict=True):
            if (given := trait.given(split, None if self._several else design[1])) is None:
                self._untested((number, np.array([place])), "explained_by_main_effects")
                continue
            if self._joint:
                self._main.add(number, main, [trait.model], main)
            self._variants.add(number, products, [given], products)
            if self._several:
                burdens = _orthonormal(design[1:].T, given, alleles.sum())
                self._burdens.add(number, burdens, [given], burdens)
            found = trait.effects(design)
            self._effects[number, place], self._covariance[number, place] = found
        return None

    def _untested(self, cell: tuple[int, Ints], status: str) -> None:
        for batch in (self._main, self._variants, self._burdens):
            batch.untested(cell, status, np.nan)

    def rows(self) -> dict[str, pd.DataFrame]:
        found, main = dict(self._variants.rows()), dict(self._main.rows())
        if self._several:
            found["burden"] = dict(self._burdens.rows())["skat"].assign(top_snp=np.nan)
            found["burden"][["p_top_snp", "neg_log10_p_top_snp"]] = np.nan
            found["skato"] = found["omnibus"] = _combined(found["skat"], found["burden"])
        carriers, k = self._carriers.reshape(-1, self._carriers.shape[2]), self._effects.shape[2]
        fits = self._effects.reshape(-1, k), self._covariance.reshape(-1, k, k)
        effects = pd.DataFrame(effect_columns(self._environment, *fits, carriers))
        ends = effects["effect"].to_numpy() + Z95 * np.outer([0, -1, 1], effects["se"])
        odds = np.exp(np.minimum((self._weight * self._binary).ravel() * ends, 700))
        effects[["effect_low", "effect_high"]] = ends[1:].T
        effects[["odds_ratio", "odds_ratio_low", "odds_ratio_high"]] = odds.T
        for test in self._tests:
            rows = found[test]
            tested = rows["status"] == "ok"
            few = tested & self._few.ravel()
            found[test] = rows.assign(
                test=test,
                mac=self._mac.ravel(),
                weight=self._weight.ravel(),
                top_snp=rows["top_snp"] % self._sizes.ravel().clip(1),
                note=rows["note"].mask(few, "few_exposed"),
                **effects.where(tested),
                **p_columns(
                    joint_log_p(log_p_of(main[test], "p_robust"), log_p_of(rows, "p_robust")),
                    "p_joint",
                ),
            )
        return found


def _orthonormal(columns: Floats, null: NullModel, alleles: float) -> Products:
    """Combinations of the columns whose scores are uncorrelated, with one variance."""
    ones = np.ones(columns.shape[1])
    scores = null.scores(Products(columns, ones, alleles * ones))
    assert scores.covariance is not None
    values, vectors = np.linalg.eigh(scores.covariance()[0])
    kept = values > max(scores.floor, 1e-9 * values[-1])
    turned = columns @ (vectors * kept / np.sqrt(np.where(kept, values, 1.0)))
    return Products(turned, ones, alleles * ones)


def _combined(skat: pd.DataFrame, burden: pd.DataFrame) -> pd.DataFrame:
    rows = skat.assign(statistic=np.nan)
    for name in ("p", "p_skat", "p_robust"):
        both = np.column_stack([log_p_of(skat, name), log_p_of(burden, name)])
        rows = rows.assign(**p_columns(any_signal_log_p(both), name))
    return rows


def run_interaction_tests(
    sets: Iterable[SetMatrix],
    count: int,
    traits: FittedTraits,
    tests: Sequence[str],
    environment: Environment,
    nulls: Iterable[Sequence[NullModel]] | None = None,
    fitted: dict[int, list[TraitInEnvironment]] | None = None,
    joint: bool = True,
) -> pd.DataFrame:
    """The rows of `run_set_tests` for each set's interaction, with p_joint and the groups' effects.

    Every row has the effects of its set's burden. ``fitted`` keeps `traits_in` of the models of
    ``traits`` between calls. Without ``joint`` the main effects are not tested, and p_joint is NaN.
    """
    batches, fitted = dict[bool, _Tests](), {} if fitted is None else fitted
    for null in traits.nulls:
        if id(null) not in fitted:
            fitted[id(null)] = traits_in(null, environment)
    for number, (matrix, own) in enumerate(zip(sets, nulls or repeat(traits.nulls), strict=False)):
        parts: dict[bool, tuple[SetMatrix, list[str]]] = {False: (matrix, list(tests))}
        if isinstance(matrix, CodedSet) and "burden" in tests:
            parts = {False: (matrix, [t for t in tests if t != "burden"])}
            parts[True] = matrix.burden, ["burden"]
        for null in own:
            each = fitted.get(id(null)) or traits_in(null, environment)
            for collapsed, (columns, kinds) in parts.items():
                if kinds:
                    batch = batches.get(collapsed) or _Tests(
                        count, traits, kinds, environment, joint
                    )
                    batches[collapsed] = batch
                    batch.add(number, columns, null, each)
    frames = (batches.get(False) or _Tests(count, traits, tests, environment, joint)).rows()
    if True in batches:  # the one column is no SNP, and its alleles are carriers
        burden = batches[True].rows()["burden"]
        frames["burden"] = burden.assign(carriers=burden["mac"], mac=np.nan, top_snp=np.nan)
    rows = pd.concat([frames[test] for test in tests], ignore_index=True)
    return rows.assign(method=rows["method"].where(rows["status"] == "ok"))
