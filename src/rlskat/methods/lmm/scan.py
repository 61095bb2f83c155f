"""Single-SNP association: the Wald test of each SNP, with REML redone for every one, as GEMMA."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rlskat.core.arrays import CACHE, EPS, Bools, Floats, Ints, blocks
from rlskat.core.data.covariates import project_out
from rlskat.core.data.kernels import standardise
from rlskat.core.data.ploidy import Ploidy, count_alleles, minor_count
from rlskat.core.distributions.ratio import rank_one_log_p
from rlskat.core.spectrum import Spectrum
from rlskat.methods.lmm.refit import Refits, RotatedTrait
from rlskat.methods.rows import p_value_columns
from rlskat.methods.sets.binary import LOOKED_AT, binary_snp_z
from rlskat.methods.sets.coding import called_mean, minor_counts, recoded
from rlskat.methods.sets.robust import snp_correction
from rlskat.model.fit import TraitModels
from rlskat.model.logistic import BinaryNull
from rlskat.model.mixed import LinearMixedNull
from rlskat.model.null import ContinuousNull

#: So many traits share a product with the SNPs.
_TOGETHER = 8


class Association(NamedTuple):
    """The effect, standard error and ln p of m SNPs; NaN for one that the covariates explain."""

    effect: Floats
    se: Floats
    log_p: Floats


def t_test(effect: Floats, xx: Floats, rss: Floats, dof: int) -> Association:
    """Student's test of slopes, given each column's sum of squares and the residual one."""
    explained = effect**2 * xx
    log_p = rank_one_log_p(explained / (explained + rss), dof)
    return Association(effect, np.sqrt(rss / (dof - 1) / xx), log_p)


class Scanner:
    """Single-SNP tests of a block of (n, m) centred SNPs, for any number of phenotypes.

    The SNPs are rotated into the kernel's eigenbasis once.
    """

    def __init__(self, spectrum: Spectrum, snps: Floats) -> None:
        self.spectrum = spectrum
        self._snps = np.empty(snps.T.shape)
        for part in blocks(len(self._snps), 2 * CACHE / len(snps)):
            self._snps[part] = snps.T[part]
            project_out(self._snps[part], spectrum.basis)
        self._xx = np.vecdot(self._snps, self._snps)
        self._usable = self._xx > 1e-12 * np.vecdot(snps.T, snps.T)
        self._snps, self._xx = self._snps[self._usable], self._xx[self._usable]
        self._along = self._snps @ spectrum.vectors

    def _spread(self, found: Association) -> Association:
        columns = np.full((3, len(self._usable)), np.nan)
        columns[:, self._usable] = found
        return Association(*columns)

    def _linear(self, trait: RotatedTrait) -> Association:
        effect = trait.cross / self._xx
        rss = np.maximum(trait.rss - effect**2 * self._xx, 0.0)
        return self._spread(t_test(effect, self._xx, rss, self.spectrum.residual_dof))

    @cached_property
    def _refits(self) -> Refits:
        return Refits(self.spectrum, self._along, self._xx)

    def _mixed(self, traits: list[RotatedTrait]) -> Iterator[Association]:
        if not self.spectrum.informative or not len(self._along):
            return map(self._linear, traits)
        fits, dof = self._refits.fit(traits), self.spectrum.residual_dof
        return (self._spread(t_test(effect, xx, rss, dof)) for effect, xx, rss in fits)

    def mixed(self, residual: Floats) -> Association:
        """Wald-test each SNP with its own REML fit, given the (n,) residuals on the covariates."""
        along, rss = residual @ self.spectrum.vectors, float(residual @ residual)
        return next(self._mixed([RotatedTrait(along, rss, self._snps @ residual)]))

    def logistic(self, null: BinaryNull | None) -> tuple[Association, Association]:
        """Each SNP's `logistic_fits` for a binary trait."""
        firth, agreeing = logistic_fits(null, self._snps.T)
        return self._spread(firth), self._spread(agreeing)

    def _robust(self, null: LinearMixedNull, fit: Association) -> tuple[Association, Bools]:
        """The `corrected` version of ``fit``, for a continuous trait."""
        large, model = np.flatnonzero(fit.log_p < LOOKED_AT), null.ranked or null
        rows = np.cumsum(self._usable)[large] - 1
        whitened = model.whiten(self._snps[rows], self._along[rows])
        parts = blocks(len(rows), 2 * CACHE / self.spectrum.n)
        pieces = [(large[part], whitened[part].T) for part in parts]
        return corrected(fit, null, pieces, null.ranked is not None)

    def columns(self, traits: Sequence[TraitModels]) -> Iterator[dict[str, Any]]:
        """The `scan_columns` of each of some traits whose kernel is this one."""
        assert all(one.spectrum is self.spectrum and one.excluded is None for one in traits)
        for part in blocks(len(traits), _TOGETHER):
            nulls = [models.linear for models in traits[part]]
            nulls += [null.ranked for null in nulls if null.ranked]
            cross = np.array([null.fixed[-1] for null in nulls]) @ self._snps.T
            rotated = [
                RotatedTrait(null.along * null.norm, null.norm**2, own * null.norm, null.t)
                for null, own in zip(nulls, cross, strict=True)
            ]
            fits = dict(zip(nulls, self._mixed(rotated), strict=True))
            for models, trait in zip(traits[part], rotated, strict=False):
                null, scale = models.linear, models.pattern.scale[models.row]
                plain = fits[null], self._linear(trait), scale
                if models.binary:
                    yield scan_columns(*plain, logistic=self.logistic(models.logistic))
                else:
                    yield scan_columns(*plain, self._robust(null, fits[null.ranked or null]))


def logistic_fits(
    null: BinaryNull | None, snps: Floats, ratios: Floats | float = 1.0
) -> tuple[Association, Association]:
    """Each of (n, m) SNPs' log odds ratio with ln p_robust; p is 1 with no ``null``.

    The first has Firth's estimate and its error. The second has the test-based error, with which it
    gives p_robust. Where that would be unstable, near a score of 0, or well below Firth's, the
    second has the score's own estimate, U/Var U. The model's variances are multiplied by
    ``ratios``.
    """
    effect, error = np.full((2, snps.shape[1]), np.nan)
    if null is None or not snps.size:
        return (untested := Association(effect, error, np.zeros(len(effect)))), untested
    scores, projected = null.project(snps)
    projected *= ratios
    variance = np.einsum("nm,nm->m", snps, projected)
    usable = variance > 1e-9 * (null.conditional.weight @ np.square(snps))
    nominal = np.abs(scores) / np.sqrt(np.where(usable, variance, np.inf))
    log_p = rank_one_log_p((z := binary_snp_z(null, snps, nominal)) ** 2, None)
    kept = np.flatnonzero(usable)
    for some in (kept[part] for part in blocks(len(kept), 2 * CACHE / len(snps))):
        found = null.log_odds_ratios(projected[:, some], scores[some], variance[some])
        effect[some], error[some] = found
    variance = np.where(usable, variance, np.nan)
    sound = (nominal > 0.5) & (effect * scores > 0) & (np.abs(effect) > 0.8 * error * z)
    beta = np.where(sound, effect, scores / variance)
    se = np.where(nominal > 0.5, np.abs(beta) / np.maximum(z, 1e-6), variance**-0.5)
    return Association(effect, error, log_p), Association(beta, se, log_p)


def corrected(
    fit: Association, null: ContinuousNull, large: Iterable[tuple[Ints, Floats]], scaled: bool
) -> tuple[Association, Bools]:
    """The fit that gives a continuous trait's p_robust, and which SNPs are `in_both_tails`.

    ``fit`` is the test of the trait's normal scores, or under `robust: strict` of the trait itself.
    The SNPs that are ``large``, given by their places and whitened genotypes, get a larger error
    where the correction asks for it. If ``scaled``, the correction's factor applies to ``fit``;
    otherwise the corrected score test takes its place.
    """
    se, log_p, dof = fit.se.copy(), fit.log_p.copy(), null.dof
    both = np.zeros(len(se), dtype=bool)
    found = [(some, *snp_correction(null, snps)) for some, snps in large]
    if not found:
        return fit, both
    parts = ((some, z, one.factor, one.both_tails) for some, z, one in found)
    places, squared_z, factor, tails = map(np.concatenate, zip(*parts, strict=True))
    share = np.minimum(squared_z * factor / dof, 1 - EPS)
    wald, t_square = (fit.effect / se)[places] ** 2, (dof - 1) * share / (1 - share)
    if scaled:
        t_square *= wald * np.maximum(dof - squared_z, EPS) / ((dof - 1) * squared_z + EPS)
    t_square = np.clip(t_square, EPS, wald)
    se[places], both[places] = np.abs(fit.effect[places]) / t_square**0.5, tails
    shrunk = rank_one_log_p(t_square / (t_square + dof - 1), dof)
    log_p[places] = np.where(t_square < wald, shrunk, log_p[places])
    return Association(fit.effect, se, log_p), both


def scan_columns(
    mixed: Association,
    linear: Association,
    scale: float,
    robust: tuple[Association, Bools] | None = None,
    logistic: tuple[Association, Association] | None = None,
) -> dict[str, Any]:
    """One trait's result columns: effects, and ln p as ``p``, ``p_linear`` and ``p_robust``.

    It has either the fit from `corrected` or the `logistic_fits`. ``effect_robust`` and
    ``se_robust`` are those of the fit that gives p_robust. ``scale`` is the unit of the linear
    fits.
    """
    fits, found = {"": mixed, "_linear": linear}, dict[str, Any]()
    if logistic:
        (odds, error, _), fits["_robust"] = logistic
        found = {"log_odds_ratio": odds, "log_odds_ratio_se": error}
    elif robust:
        fits["_robust"], found["both_tails"] = robust
    for suffix, fit in fits.items():
        unit = 1.0 if logistic and suffix == "_robust" else scale
        found |= {f"effect{suffix}": unit * fit.effect, f"se{suffix}": unit * fit.se}
        found[f"p{suffix}"] = fit.log_p
    return found


def coded(
    counts: Floats,
    mean: Floats,
    min_mac: float = 0,
    ploidy: Ploidy | None = None,
    coding: str = "additive",
) -> tuple[Floats, dict[str, Floats]]:
    """A block of SNPs as centred columns, and the result columns that describe them.

    Args:
        counts: (n, m) column-major allele counts on the traits' samples. They are overwritten.
        mean: (m,), the counts imputed for missing calls.
        min_mac: SNPs with a lower minor allele count become 0, and so are not tested.
        ploidy: which of these calls are haploid; none by default.
        coding: with ``dominant`` or ``recessive``, the minor allele is the counted one.
    """
    counts = counts if coding == "additive" else minor_counts(counts, mean)

    def sums(samples: Bools) -> tuple[Floats, Floats]:
        own = counts if samples.all() else counts[samples]
        gaps = np.isnan(own).view(np.uint8).sum(axis=0, dtype=np.int32)
        return np.fmax(own, 0).sum(axis=0, dtype=float), len(own) - gaps

    counted, alleles = count_alleles(sums, np.ones(len(counts), dtype=bool), ploidy)
    mac = minor_count(counted, alleles)
    described = {"mac": mac, "frequency": counted / np.maximum(alleles, 1)}
    if coding != "additive":
        mean = called_mean(counts := recoded(counts, coding))
        described["carriers"] = np.nansum(counts, axis=0, dtype=float).round(6)
    # With no minor allele, only missing calls would vary.
    return standardise(counts, mean, 1.0 * ((mac >= min_mac) & (mac > 0))), described


def with_status(found: dict[str, Any], min_mac: float) -> dict[str, Any]:
    """A trait's `scan_columns` and those of `coded`, with p-values, status and note."""
    untested = np.where(found["mac"] < min_mac, "below_min_mac", "no_variance")
    logs = {name: found[name] for name in ("p", "p_linear", "p_robust")}
    status = np.where(np.isnan(found["p"]), untested, "ok")
    return found | p_value_columns(logs, status, None, found.pop("both_tails", False))


def scan_block(
    counts: Floats,
    mean: Floats,
    traits: Sequence[TraitModels],
    min_mac: float = 0,
    ploidy: Ploidy | None = None,
    coding: str = "additive",
) -> Iterator[dict[str, Any]]:
    """The result columns of a block of SNPs, for each of some traits that share their kernel.

    The other arguments are as for `coded`.
    """
    snps, described = coded(counts, mean, min_mac, ploidy, coding)
    found = Scanner(traits[0].spectrum, snps).columns(traits)
    return (with_status(columns | described, min_mac) for columns in found)
