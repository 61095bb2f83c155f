"""Minimise the REML deviance over non-negative variance components θ.

Each step minimises a quadratic model within the bounds, so a variance can reach 0 and leave it
again. The model's curvature is the average information, corrected from the gradients seen so far,
which makes the usual linear convergence superlinear.
"""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from rlskat.core.arrays import Bools, Floats

#: The least residual variance, as a share of all. It keeps V invertible, and is reported as 0.
FLOOR = 1e-9
#: Falls in deviance that end the search: in single precision, in double, and where rounding
#: error lets it get no further. 1e-10 is a step of 1e-5 standard errors.
_ROUGH, _DONE, _STALLED = 1e-5, 1e-10, 1e-6
_STEPS = 300


class Point(NamedTuple):
    """The REML deviance and its derivatives at the variances θ.

    With Aᵢ the covariance terms and P the REML projection, ``traces`` is tr(PAᵢ) and ``curvature``
    is y'PAᵢPAⱼPy, twice the average information.
    """

    theta: Floats
    deviance: float
    traces: Floats
    gradient: Floats
    curvature: Floats

    @classmethod
    def scaled(
        cls,
        theta: Floats,
        log_det: float,
        traces: Floats,
        rss: tuple[float, Floats, Floats],
        dof: int,
    ) -> "Point":
        """The point at the multiple of θ that minimises the deviance.

        ``log_det``, ``traces`` and ``rss`` = (y'Py, y'PAᵢPy, y'PAᵢPAⱼPy) are given at θ itself.
        """
        c = rss[0] / dof
        deviance = log_det + dof * np.log(c)
        return cls(theta * c, deviance, traces / c, (traces - rss[1] / c) / c, rss[2] / c**3)


class Surface(Protocol):
    """One trait's REML deviance as a function of the variances, the ``k`` kernels' first."""

    k: int
    #: Whether single precision is faster, and whether `starts` covers the whole parameter space.
    rough: bool
    thorough: bool

    def at(self, theta: Floats, rough: bool) -> Point | None:
        """The deviance and derivatives at θ, or None if undefined; ``rough`` allows float32."""

    def starts(self, free: Bools, near: Floats | None) -> Iterable[Floats]:
        """Starting values for a search over the ``free`` variances, given a guess ``near``."""


class Fit(NamedTuple):
    """REML estimates ``theta``, with the last ``point`` evaluated, a negligible step away."""

    theta: Floats
    point: Point
    converged: bool


def _least(theta: Floats, k: int) -> Floats:
    return np.where(np.arange(len(theta)) < k, 0.0, FLOOR * theta.sum())


def _step(point: Point, correction: Floats, free: Bools, k: int) -> Floats:
    """The variances θ that minimise the quadratic model of the deviance within the bounds.

    It is solved for x >= 0, where θ = lift·x keeps the residual variances above `FLOOR`.
    """
    from scipy.optimize import nnls  # slow to import, and only a fit needs it

    both, noise = np.ix_(free, free), (np.arange(len(free)) >= k)[free]
    lift = np.eye(len(noise)) + FLOOR * noise[:, None]
    x, traces = np.linalg.solve(lift, point.theta[free]), point.traces[free] @ lift
    curvature, correction = (lift.T @ one[both] @ lift for one in (point.curvature, correction))
    # A large component shrinks at most 8-fold a step: from 0 it would regrow only by doubling.
    low = (x * traces > 5) * x / 8
    scale = np.sqrt(np.diagonal(curvature) + 1e-9 * traces**2 + 1e-300)
    scales = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(curvature / scales)
    values = np.maximum(values, 1e-8)
    half, undo = vectors * np.sqrt(values), vectors / np.sqrt(values)
    # The observed information is never above twice the average information.
    factors, turn = np.linalg.eigh(undo.T @ (correction / scales) @ undo)
    factors = np.sqrt(np.clip(1 + factors, 0.1, 2.0))
    root = (half @ turn * factors).T
    pull = (point.gradient[free] @ lift / scale) @ undo @ turn / factors
    target = point.theta.copy()
    target[free] = lift @ (
        low + nnls(root, root @ ((x - low) * scale) - pull, maxiter=1000)[0] / scale
    )
    return target


def _corrected(correction: Floats, old: Point, new: Point) -> Floats:
    """Update the correction to the average information by the symmetric rank-one formula."""
    step, usual = new.theta - old.theta, 0.5 * (old.curvature + new.curvature)
    if not 0 < (length := step @ usual @ step) < 25:  # a long step misses the local curvature
        return np.zeros_like(correction)
    miss = new.gradient - old.gradient - (usual + correction) @ step
    size = np.sum(miss**2 / (np.diagonal(usual) + 1e-300))
    if (miss @ step) ** 2 <= 1e-4 * size * length:
        return correction
    return correction + np.outer(miss, miss) / (miss @ step)


def _rounding(point: Point) -> float:
    """The deviance's rounding error in double precision, which grows as V nears singularity."""
    return 1e-9 + 1e-14 * float(point.theta.sum() * point.traces.max())


def _along(surface: Surface, point: Point, target: Floats, rough: bool) -> Point | None:
    """Step towards ``target``, halving until the deviance rises by no more than rounding error."""
    noise = 1e-2 if rough else _rounding(point)
    for halvings in range(4 if rough else 25):
        found = surface.at(target + (1 - 0.5**halvings) * (point.theta - target), rough)
        if found is not None and found.deviance <= point.deviance + noise:
            return found
    return None


def descend(surface: Surface, start: Floats, free: Bools, beat: float = np.inf) -> Fit | None:
    """Descend from ``start`` to a local minimum of the deviance, over the ``free`` variances.

    None if the deviance is undefined, or if it is clear early that it will not fall below ``beat``.
    """
    k, rough = surface.k, surface.rough
    start = np.maximum(start, _least(start, k)) * free
    start /= start.sum()
    while (point := surface.at(start, rough)) is None:  # an indefinite kernel, or single precision
        if start[:k].sum() < FLOOR * start.sum():
            return None
        start, rough = np.r_[start[:k] / 4, start[k:] + 0.1 * start.sum() * free[k:]], False
    correction, stalls, last = np.zeros_like(point.curvature), 0, np.inf
    for _ in range(_STEPS):
        target = _step(point, correction, free, k)
        fall = abs(float(point.gradient @ (point.theta - target)))
        if not rough and (
            fall < _DONE or (stalls := stalls + (fall < max(_STALLED, _rounding(point)))) > 8
        ):
            return Fit(target, point, True)
        if rough and fall < 1e-2 and point.deviance > beat - 0.05:
            return None
        if rough and (fall < _ROUGH or last < fall < 1e-2):
            rough, exact = False, surface.at(target, False) or surface.at(point.theta, False)
            if (point := exact) is None:
                return None
        elif (found := _along(surface, point, target, rough)) is not None:
            point, correction, last = found, _corrected(correction, point, found), fall
        elif rough:
            if (point := surface.at(point.theta, rough := False)) is None:
                return None
        else:
            return Fit(point.theta, point, fall < 1e-3)
    return Fit(point.theta, point, False)


def best_fit(surface: Surface, free: Bools, near: Floats | None = None) -> Fit | None:
    """The REML fit: the lowest of the local minima reached from the surface's starting values."""
    best: Fit | None = None

    def improved(start: Floats) -> Fit | None:
        beat = np.inf if best is None or not best.converged else best.point.deviance
        found = descend(surface, start, free, beat)
        if best is None or found is None:
            return best or found
        gain = best.point.deviance - found.point.deviance
        return found if gain > (1e-7 if best.converged >= found.converged else -1e-6) else best

    for start in surface.starts(free, near):
        best = improved(start)
    if best is not None and not surface.thorough:
        # A kernel's leading eigenvectors can make 0 a local minimum, beside a lower one.
        idle = free & (best.theta <= 2 * _least(best.theta, surface.k))
        if idle.any():
            best = improved(best.theta + idle * (0.5 * best.theta.sum() / idle.sum()))
    return best


def _without(fit: Fit, kernel: int, free: Bools) -> Floats:
    """Starting variances for the fit without ``kernel``: the others absorb what they can of it."""
    curvature, theta = fit.point.curvature, np.zeros(len(free))
    shift = np.linalg.lstsq(curvature[np.ix_(free, free)], curvature[free, kernel], 1e-9)[0]
    theta[free] = fit.theta[free] + np.maximum(shift * fit.theta[kernel], -fit.theta[free] / 2)
    return theta


def nested_fits(
    surface: Surface, live: Bools, tested: Iterable[int]
) -> tuple[Fit | None, dict[int, Fit | None]]:
    """The joint REML fit, and the null fit without each tested kernel.

    If a null fit has the lower deviance, the joint fit is restarted from it.
    """
    joint, nulls = best_fit(surface, live), dict[int, Fit | None].fromkeys(tested)
    todo = list(nulls)
    while joint is not None and todo:
        free = live & (np.arange(len(live)) != (kernel := todo.pop(0)))
        if not joint.theta[kernel]:
            nulls[kernel] = joint
            continue
        nulls[kernel] = null = best_fit(surface, free, _without(joint, kernel, free))
        if null is not None and null.point.deviance < joint.point.deviance - 1e-6:
            better = descend(surface, null.theta, live)
            if better is not None and better.point.deviance < joint.point.deviance - 1e-6:
                joint, todo = better, list(nulls)
    return joint, nulls
