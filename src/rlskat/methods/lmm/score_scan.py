"""Single-SNP association with no n × n matrix: the t-test at the null model's variance ratio.

A SNP's score and its variance are linear and quadratic sums over its genotypes. Only the SNPs with
a small p-value are read again, for the corrections of p_robust and for Firth's odds ratio.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from rlskat.core.arrays import CACHE, Bools, Floats, Ints, blocks
from rlskat.core.distributions.ratio import rank_one_log_p
from rlskat.core.numerics.sparse_columns import as_array
from rlskat.methods.lmm.scan import Association, corrected, logistic_fits, scan_columns, t_test
from rlskat.methods.sets.binary import LOOKED_AT
from rlskat.model.sparse_mixed import SparseLinearNull, SparseLogisticNull, SparseModels, SparseNull

#: With so many minor alleles, and for a binary trait so many expected among the cases, a SNP is
#: read again only if its p-value is below this.
_MANY_ALLELES, _MANY_IN_CASES, _SMALL_P = 2000, 200, np.log(0.01)
_Reader = Callable[[Bools], Iterator[tuple[Ints, Floats]]]


class Moments(NamedTuple):
    """The scores and variances of m SNPs, for the N null models of B traits.

    Attributes:
        plain: (1 + B, m), the sums of squares after the covariates, and the least-squares scores.
        scores, variances: (N, m), G'Py and the diagonal of G'PG.
        ratios: (N, m), factors on those variances.
        spreads: (N, m), the mean of (Py)² under the weights g², over what the model expects. It is
            NaN for a SNP that the covariates explain in part.
    """

    plain: Floats
    scores: Floats
    variances: Floats
    ratios: Floats
    spreads: Floats


class ScoreScanner:
    """The tests of some traits that share their samples and their kernel.

    Attributes:
        nulls: each trait's linear model, and its ranked or logistic one.
        vectors: (c, n), whose products with the SNPs `moments` needs.
    """

    def __init__(self, traits: Sequence[SparseModels]) -> None:
        self._traits, pattern = traits, traits[0].pattern
        each = (dict.fromkeys(filter(None, (one.linear, one.robust))) for one in traits)
        self.nulls: list[SparseNull] = [null for own in each for null in own]
        kernel = self.nulls[0].fit.precision.kernel
        self.kind: Any = np.float64 if kernel.exact else np.float32
        self._floor = 1e-10 if kernel.exact else 1e-4
        rows = [pattern.plain.basis.T, pattern.residuals[[one.row for one in traits]]]
        rows += [np.array([null.fit.py for null in self.nulls])]
        rows += [null.fit.precision.low_rank.T for null in self.nulls]
        self.vectors: Floats = np.vstack(rows, dtype=self.kind)
        self._ends = np.cumsum(list(map(len, rows)))[:-1]
        layout, entries = kernel.layout, [null.fit.precision.entries for null in self.nulls]
        expected = np.array([own[layout.diagonal] for own in entries])
        observed = np.square([null.fit.py for null in self.nulls])
        observed *= (expected.sum(axis=1) / observed.sum(axis=1))[:, None]
        self._own: Floats = np.vstack([np.ones(layout.n), expected, observed], dtype=self.kind)
        self._pairs = [cells[layout.pairs] for cells in layout.cells]
        self._cross: Floats = np.array([2 * own[layout.pairs] for own in entries], self.kind)

    def moments(self, snps: Floats, products: Floats | None = None) -> Moments:
        """Those of (n, m) column-major SNPs, given their ``products`` with `vectors` if known."""
        rows, (first, second) = snps.T, self._pairs
        products = (self.vectors @ snps).astype(float) if products is None else products
        basis, plain, scores, *low = np.split(products, self._ends)
        squares, spreads = np.split(
            (self._own @ np.square(snps)).astype(float), [1 + len(self.nulls)]
        )
        spreads /= squares[1:] + 1e-300
        for part in blocks(len(first), 2**20 / len(rows)):
            pairs = rows.take(first[part], axis=1)
            pairs *= rows.take(second[part], axis=1)
            squares[1:] += self._cross[:, part] @ pairs.T
        left = squares - [np.square(own).sum(axis=0) for own in (basis, *low)]
        left[(left <= self._floor * squares) | (squares == 0)] = np.nan
        left[:, np.isnan(left[0])] = np.nan
        spreads[:, ~(left[0] > 0.8 * squares[0])] = np.nan
        return Moments(
            np.vstack([left[0], plain]), scores, left[1:], np.ones(scores.shape), spreads
        )

    def columns(
        self, found: Moments, mac: Floats, read: Callable[[Ints], Floats]
    ) -> Iterator[dict[str, Any]]:
        """Yield each trait's `scan_columns`. ``read`` gives some SNPs again, by their places."""
        pattern = self._traits[0].pattern

        def again(chosen: Bools) -> Iterator[tuple[Ints, Floats]]:
            places = np.flatnonzero(chosen)
            return (
                (places[part], read(places[part]))
                for part in blocks(len(places), 16 * CACHE / pattern.n)
            )

        for models, scores in zip(self._traits, found.plain[1:], strict=True):
            assert models.linear is not None
            residual, scale = pattern.residuals[models.row], pattern.scale[models.row]
            linear = _tested(scores, found.plain[0], residual @ residual, models.linear.dof)
            fits = self._mixed(found, models.linear, scale), linear
            if models.binary:
                yield scan_columns(
                    *fits, scale, logistic=self._logistic(found, models.logistic, mac, again)
                )
            else:
                yield scan_columns(
                    *fits, scale, robust=self._robust(found, models.linear, scale, mac, again)
                )

    def _mixed(
        self, found: Moments, null: SparseLinearNull, scale: float, spread: Floats | float = 1.0
    ) -> Association:
        j = self.nulls.index(null)
        fit = _tested(
            found.scores[j], found.variances[j] * found.ratios[j], null.dof, null.dof, spread
        )
        return Association(fit.effect * null.sd[0] / scale, fit.se * null.sd[0] / scale, fit.log_p)

    def _robust(
        self, found: Moments, null: SparseLinearNull, scale: float, mac: Floats, again: _Reader
    ) -> tuple[Association, Bools]:
        """The `corrected` fit. For most common SNPs that is just the sandwich variance.

        They must have many carriers, a small effect, and little in common with the covariates, and
        the trait must have normal scores.
        """
        model = null.ranked if isinstance(null.ranked, SparseLinearNull) else null
        j, many = self.nulls.index(model), mac >= _MANY_ALLELES
        squared_z = found.scores[j] ** 2 / (found.variances[j] * found.ratios[j])
        large = squared_z > chdtri(1, np.exp(np.where(many & ~model.untied, _SMALL_P, LOOKED_AT)))
        plain = (
            large
            & many
            & model.untied
            & (squared_z < 0.01 * mac)
            & (np.abs(found.spreads[j] - 1) < 0.1)
        )
        fit = self._mixed(found, model, scale, np.where(plain, found.spreads[j].clip(1), 1.0))
        whitened = ((some, as_array(model.rotate(snps))) for some, snps in again(large & ~plain))
        return corrected(fit, null, whitened, True)

    def _logistic(
        self, found: Moments, null: SparseLogisticNull | None, mac: Floats, again: _Reader
    ) -> tuple[Association, Association]:
        """The `logistic_fits`. Where p is large, the odds ratio is the score's own estimate."""
        both = np.nan * found.plain[0] + np.zeros((2, 3, 1))
        both[:, 2] = 0 * found.plain[0]
        if null is not None:
            j, share = self.nulls.index(null), null.conditional.cases.mean()
            own = ~np.isnan(variance := found.variances[j] * found.ratios[j])
            both[:, 0], both[:, 1] = found.scores[j] / variance, variance**-0.5
            both[:, 2, own] = rank_one_log_p((found.scores[j] ** 2 / variance)[own], None)
            many = mac >= max(_MANY_ALLELES, _MANY_IN_CASES / min(share, 1 - share))
            for places, snps in again(both[0, 2] < np.where(many, _SMALL_P, LOOKED_AT)):
                both[:, :, places] = logistic_fits(null, snps, found.ratios[j, places])
        return Association(*both[0]), Association(*both[1])


def _tested(
    scores: Floats, variance: Floats, total: float, dof: int, spread: Floats | float = 1.0
) -> Association:
    """The t-tests of these scores, of a trait with this ``total`` sum of squares.

    Each one's residual variance is multiplied by its ``spread``.
    """
    fit, own, effect = np.full((3, len(scores)), np.nan), ~np.isnan(variance), scores / variance
    rss = np.maximum(total - effect * scores, 1e-12 * total) * spread
    fit[:, own] = t_test(effect[own], variance[own], rss[own], dof)
    return Association(*fit)


class NearbySnps:
    """What the kernel's own SNPs Z near a tested one take from its variance.

    The sparse kernel does not know single SNPs, so its P̃ stands for a kernel without Z. By
    Woodbury's identity, g'Pg = g'P̃g - g'P̃Z(I/γ + Z'P̃Z)⁻¹Z'P̃g. Here P̃ is taken as a multiple of
    the projection off the ``basis``, so that all traits share the products.

    Args:
        columns: (n, w), Z as the kernel scales it.
        basis: (n, c), orthonormal, of the covariates and the axes of ancestry.
        inflation: n times the mean squared correlation of two unlinked SNPs, which relatives raise.
    """

    def __init__(self, columns: Floats, basis: Floats, inflation: float) -> None:
        self._columns, self._basis = columns, basis
        self._along = basis.T @ columns
        gram = (columns.T @ columns).astype(float) - self._along.T @ self._along
        values, self._vectors = np.linalg.eigh(gram)
        self._values = values.clip(0)
        self._chance = self._values * inflation / max(len(basis) - basis.shape[1], 1)

    def ratios(self, snps: Floats, found: Moments, ratios: Floats) -> Floats:
        """The (N, m) factors on the variances of (n, m) SNPs, for models with these γ.

        What chance correlations would take is in P̃ already, and is not taken again.
        """
        explained = self._basis.T @ snps
        squares = np.maximum(np.vecdot(snps.T, snps.T) - np.vecdot(explained.T, explained.T), 1e-9)
        along = np.square((snps.T @ self._columns - explained.T @ self._along) @ self._vectors)
        sizes = ratios[:, None] * np.nan_to_num(found.variances) / squares
        weights = sizes[..., None] / (1 + sizes[..., None] * self._values)
        return (1 - np.vecdot(weights, along) / squares).clip(1e-3) / (
            1 - weights @ self._chance
        ).clip(0.1)
