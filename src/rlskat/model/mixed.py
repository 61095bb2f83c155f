"""The linear mixed null model y ~ N(Xβ, σ_g²K + σ_e²I), fitted by REML.

K is decomposed once, as a `Spectrum`. In its eigenbasis the covariance is, up to a factor, a
diagonal matrix D that depends on one number: the point t of a `VarianceRatioGrid`. So a product
under D⁻¹ at any variance ratio costs one rotation of the columns, and nothing is n × n unless K is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlskat.core.arrays import Bools, Floats, Ints
from rlskat.core.data.covariates import project_out
from rlskat.core.numerics.sparse_columns import Columns, as_array
from rlskat.core.reml import Likelihood, VarianceRatioGrid
from rlskat.core.robust.normal_scores import NormalScores
from rlskat.core.spectrum import Spectrum, rank_cutoff
from rlskat.model.null import ContinuousNull
from rlskat.model.scores import ScoreStats
from rlskat.model.set_matrix import SetMatrix

#: Beyond this share of the kernel's rank, decomposing again is faster than a Woodbury downdate.
_DOWNDATE = 0.12


@dataclass(frozen=True)
class Rotated:
    """The data [Z G y] of F SNP sets in the eigenbasis of the kernel, with c columns each.

    Z holds the SNPs excluded from the kernel, G a set's genotypes, and y the trait.

    Attributes:
        along: (F, c, k), the coordinates on the k eigenvectors.
        outside: (F, c, c), the inner products of what lies in the kernel's null space.
    """

    along: Floats
    outside: Floats


class LinearMixedNull(ContinuousNull):
    """The linear mixed null model of one trait, fitted by REML.

    Args:
        spectrum: the decomposition of the kernel K on the trait's samples. It may have rank 0.
        residual: (n,), the least-squares residual of the trait, divided by ``scale``.
        excluded: (n, e) columns Z to take out of the kernel, which becomes K - ZZ'.
        unit: shares of variance refer to the remaining kernel divided by this.
        member, observed: as for any `NullModel`; by default all samples are observed.
        ranks: the trait's normal scores, for `ranked`.

    Attributes:
        grid, t: the grid of variance ratios, and the REML estimate on it.
        likelihood: None if the kernel's variance is not identifiable; t is then -1 (h² = 0).
        fixed: (e + 1, n), Z and y as rows, with the covariates projected out. y has norm 1.
        norm, along: the norm that y had, and y in the eigenbasis, (k,).
    """

    def __init__(
        self,
        spectrum: Spectrum,
        residual: Floats,
        excluded: Floats | None = None,
        unit: float = 1.0,
        *,
        member: int = 0,
        observed: Bools | None = None,
        scale: float = 1.0,
        ranks: NormalScores | None = None,
    ) -> None:
        if excluded is not None and excluded.shape[1] > _DOWNDATE * spectrum.k:
            spectrum, excluded = spectrum.without(excluded), None
        self.spectrum, self.unit, self.basis = spectrum, unit, spectrum.basis
        self.members, self.dof = np.array([member]), spectrum.residual_dof
        self.observed = np.ones(spectrum.n, dtype=bool) if observed is None else observed
        removed = np.empty((0, spectrum.n)) if excluded is None else excluded.T
        self._e, length = len(removed), float(np.linalg.norm(residual))
        self._length, self._scale, self._ranks = scale * length, scale, ranks
        self.fixed = project_out(np.vstack([removed, residual / length]), spectrum.basis)
        self._fixed_along = self.fixed @ spectrum.vectors
        self.norm, self.along = length, self._fixed_along[-1]
        self._last: tuple[Floats, Rotated] | None = None
        self._no_snps = self.stack(np.empty((1, 0, spectrum.n)))
        self.grid, self.t = VarianceRatioGrid(0.0, 1.0, 1.0, 1.0, 1.0), -1.0
        self.likelihood: Likelihood | None = None
        if spectrum.informative:
            self._estimate()

    def _estimate(self) -> None:
        values, dof = self.spectrum.values, self.spectrum.dof
        if self._e:  # a downdate can bring an eigenvalue down to 0, so the grid must reach that far
            values, dof = np.r_[values, 0.0], np.r_[dof, 0.0]
        self.grid = grid = VarianceRatioGrid.of(values, dof)
        log_det, gram = self.gram(self._no_snps, np.zeros(grid.size, dtype=int), grid.nodes[0])
        rss = gram[None, :, 0, 0]
        self.likelihood = Likelihood.from_nodes(grid, log_det, rss, np.array([self.dof]))
        self.t = float(self.likelihood.estimate()[0])

    def without(self, columns: Floats, share: float = 1.0) -> "LinearMixedNull":
        """The model refitted with the SNP ``columns`` taken out of its kernel."""
        excluded = np.hstack([self.fixed[:-1].T, columns]) if self._e else columns
        residual = self.fixed[-1] * (self._length / self._scale)
        return self._refitted(residual, excluded, share, self._ranks)

    def _refitted(
        self, residual: Floats, excluded: Floats | None, share: float, ranks: NormalScores | None
    ) -> "LinearMixedNull":
        place = {"member": self.members[0], "observed": self.observed, "scale": self._scale}
        unit = self.unit * share
        return LinearMixedNull(self.spectrum, residual, excluded, unit, **place, ranks=ranks)

    @cached_property
    def ranked(self) -> "LinearMixedNull | None":  # type: ignore[override]
        if (ranks := self._ranks) is None:
            return None
        model = self._refitted(ranks.residuals[0], self.fixed[:-1].T if self._e else None, 1, None)
        # Whitening changes their shape, and so does the part along the axes of structure.
        plain = model.t == -1 and ranks.basis.shape == self.basis.shape
        model.ranks = ranks._replace(normal=ranks.normal & plain)
        return model

    def ranked_scores(self, matrix: SetMatrix, scores: ScoreStats) -> ScoreStats:
        if self.ranked and self._last:  # the set is in the eigenbasis already
            self.ranked.rotated(self._last[0], self._last[1].along[0, self._e : -1])
        return super().ranked_scores(matrix, scores)

    @cached_property
    def _fitted(self) -> tuple[float, float]:
        """The REML terms ln det D and y'D⁻¹y, for the scaled covariance D at the estimate."""
        log_det, gram = self.gram(self._no_snps, [0], np.array([self.t]))
        return float(log_det[0]), float(gram[0, 0, 0])

    @property
    def log_det(self) -> float:
        """The log determinant of the scaled covariance at the estimate, in the residual space."""
        return self._fitted[0]

    @property
    def deviance(self) -> float:
        """The REML deviance at the estimate: -2 ln restricted likelihood, up to a constant."""
        return self._fitted[0] + self.dof * float(np.log(self._fitted[1]))

    @cached_property
    def sd(self) -> Floats:  # type: ignore[override]
        return np.array([self._length * np.sqrt(self._fitted[1] / self.dof)])

    @cached_property
    def whitened(self) -> Floats:  # type: ignore[override]
        rows = self.whiten(self.fixed[-1:], self._fixed_along[-1:])
        return rows * np.sqrt(self.dof / self._fitted[1])

    def stack(self, sets: Floats, along: Floats | None = None) -> Rotated:
        """Rotate F SNP sets, with the trait and excluded SNPs, into the kernel's eigenbasis.

        ``sets``, (F, m, n), holds the transposed genotypes. ``along`` is their product with the
        eigenvectors, if already computed.
        """
        spectrum, e = self.spectrum, self._e
        count, m, n = sets.shape
        flat, size = sets.reshape(count * m, n), e + m + 1
        inner, fixed = slice(e, e + m), np.r_[np.arange(e), size - 1]
        stacked = np.empty((count, size, spectrum.k))
        along = flat @ spectrum.vectors if along is None else along
        stacked[:, inner] = along.reshape(count, m, spectrum.k)
        stacked[:, fixed] = self._fixed_along
        products = np.zeros((count, size, size))
        if spectrum.q:
            explained = sets @ spectrum.basis
            products[:, inner, inner] = sets @ sets.mT - explained @ explained.mT
            products[:, inner, fixed] = sets @ self.fixed.T
            products[:, fixed, inner] = products[:, inner, fixed].mT
            products[:, fixed[:, None], fixed] = self.fixed @ self.fixed.T
            products -= stacked @ stacked.mT
            # Excluded columns lie in the kernel's span. Rounding left outside it would turn a
            # variance negative near h² = 1, and make a false peak there.
            products[:, :e] = products[:, :, :e] = 0.0
        return Rotated(stacked, products)

    def rotated(self, columns: Floats, along: Floats | None = None) -> Rotated:
        """Rotate one (n, m) SNP set as `stack` does, caching the result for the same array."""
        if self._last is None or self._last[0] is not columns:
            self._last = columns, self.stack(columns.T[None], along)
        return self._last[1]

    def gram(self, rotated: Rotated, which: Ints | list[int], t: Floats) -> tuple[Floats, Floats]:
        """The log determinant of the scaled covariance D, and the products [G y]'D⁻¹[G y].

        There is one of each for every pair of a SNP set G, numbered by ``which`` in ``rotated``,
        and a grid point t.
        """
        spectrum, e = self.spectrum, self._e
        variances = self.grid.variances(spectrum.values, t)
        log_det, root = np.log(variances) @ spectrum.dof, variances[:, : spectrum.k] ** -0.5
        gram = rotated.outside[which] / variances[:, -1, None, None]
        for out, number, weights in zip(gram, which, root, strict=True):
            scaled = rotated.along[number] * weights
            out += scaled @ scaled.T
        if not e:
            return log_det, gram
        b = self.grid.coefficient(t)[:, None, None]  # Woodbury's identity for D - bZZ'
        core, cross = np.eye(e) - b * gram[:, :e, :e], gram[:, :e, e:]
        updated = gram[:, e:, e:] + b * cross.mT @ np.linalg.solve(core, cross)
        return log_det + np.linalg.slogdet(core)[1], updated

    def products(self, columns: Floats, t: float) -> Floats:
        """The generalised least-squares products [G y]'D⁻¹[G y] of one (n, m) SNP set G.

        D is the scaled covariance at the grid point t. The result is (m + 1, m + 1).
        """
        return self.gram(self.rotated(columns), [0], np.array([t]))[1][0]

    def solve(self, rows: Floats, t: float) -> Floats:
        """Multiply each of (B, n) rows by the REML projection matrix P at the grid point t.

        P is the inverse of the scaled covariance D, with the covariates projected out.
        """
        spectrum, e, point = self.spectrum, self._e, np.array([t])
        rows = np.vstack([self.fixed[:e], project_out(rows.copy(), spectrum.basis)])
        solved = spectrum.whiten(rows, self.grid.variances(spectrum.values, point)[0] ** 2)
        b = self.grid.coefficient(point)[0]
        core = np.eye(e) - b * rows[:e] @ solved[:e].T
        return solved[e:] + b * np.linalg.solve(core, rows[:e] @ solved[e:].T).T @ solved[:e]

    def whiten(self, rows: Floats, along: Floats | None) -> Floats:
        """Whiten (B, n) residual rows by D^-½, for the scaled covariance D at the estimate.

        ``along`` is their product with the eigenvectors, if already computed.
        """
        spectrum, e, t = self.spectrum, self._e, np.array([self.t])
        variances = self.grid.variances(spectrum.values, t)[0]
        rows = spectrum.whiten(rows, variances, along)
        if e:  # then by (I - bZZ')^-½, for the whitened columns Z that left the kernel
            removed = spectrum.whiten(self.fixed[:e], variances, self._fixed_along[:e])
            removed *= np.sqrt(self.grid.coefficient(t))
            values, vectors = np.linalg.eigh(removed @ removed.T)
            root = np.sqrt(np.maximum(1 - values, 1e-12))
            rows += (rows @ removed.T @ (vectors / (root * (1 + root)))) @ (vectors.T @ removed)
        return rows

    def rotate(self, columns: Columns) -> Floats:
        last, rows = self._last, as_array(columns).T.copy()
        along = last[1].along[0, self._e : -1] if last and last[0] is columns else None
        return self.whiten(project_out(rows, self.basis), along).T

    def scores(self, matrix: SetMatrix, with_burden: bool = False) -> ScoreStats:
        """The score statistics of a SNP set, computed in the eigenbasis to avoid rotating back."""
        columns = matrix.array(self.observed)
        if columns.shape[1] > len(columns):
            return super().scores(matrix, with_burden)
        if self._last is None or self._last[0] is not columns:  # traits share the rotation
            self.rotated(columns, matrix.along(self.observed, self.spectrum.vectors))
        gram = self.products(columns, self.t)
        u = gram[-1:, :-1] * np.sqrt(self.dof / gram[-1, -1])
        floor = float(rank_cutoff(columns.shape[1], np.vdot(columns, columns)))
        return ScoreStats.of_covariance(u, gram[:-1, :-1], floor, with_burden)
