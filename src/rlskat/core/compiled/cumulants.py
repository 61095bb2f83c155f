"""The sums over a χ² mixture's weights that `core.tail` spends its time on.

``rows`` picks the mixtures from (B, k) arrays.
"""

import numpy as np
from numba import types

from rlskat.core.compiled.caching import compiled

#: The mixtures whose products advance together, in vector instructions.
_TOGETHER = 32
_MATRIX, _ROWS = types.Array(types.float64, 2, "C", readonly=True), types.int64[::1]
_POINTS = types.complex128[:, ::1]


@compiled(types.float64[:, ::1](_MATRIX, _MATRIX, _ROWS, types.float64[::1]), reorder=True)
def signed_sums(
    pull: np.ndarray, gap: np.ndarray, rows: np.ndarray, delta: np.ndarray
) -> np.ndarray:
    """The sums of |pull|/(gap + δ) over the positive and over the negative ``pull``."""
    sums = np.empty((2, len(rows)))
    for r in range(len(rows)):
        above, below, up, down = pull[rows[r]], gap[rows[r]], 0.0, 0.0
        for i in range(len(above)):
            term = above[i] / (below[i] + delta[r])
            up += term if term > 0 else 0.0
            down -= term if term < 0 else 0.0
        sums[0, r], sums[1, r] = up, down
    return sums


@compiled()
def _add_log_product(b: np.ndarray, z: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    """Add ln Π(1 - bᵢz) to ``out``, for (k, `_TOGETHER`) b, and z above the real axis.

    A factor turns the product by less than π, against the sign of its b. So counting how often it
    crosses the real axis gives the logarithm's branch.
    """
    x, y, real, imaginary, crossings = state[0], state[1], state[2], state[3], state[4]
    state[:], real[:] = 0.0, 1.0
    for r in range(len(z)):
        x[r], y[r] = z[r].real, z[r].imag
    for i in range(len(b)):
        own = b[i]
        for r in range(len(own)):
            across, up, was = 1 - own[r] * x[r], -own[r] * y[r], imaginary[r]
            now = real[r] * up + was * across
            real[r], imaginary[r] = real[r] * across - was * up, now
            crossings[r] += np.copysign(1.0, up) if (now < 0) != (was < 0) else 0.0
    for r in range(len(z)):
        angle = np.arctan2(imaginary[r] + 0.0, real[r]) + 2 * np.pi * np.ceil(crossings[r] / 2)
        out[r] += complex(0.5 * np.log(real[r] ** 2 + imaginary[r] ** 2), angle)


@compiled(_POINTS(_MATRIX, _MATRIX, _ROWS, _POINTS))
def sum_of_logs(b: np.ndarray, h: np.ndarray, rows: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Σ hᵢ ln(1 - bᵢz) at the (len(rows), J) points z, which are above the real axis. |b| < 2."""
    out, plain = np.zeros(z.shape, np.complex128), np.zeros((b.shape[1], _TOGETHER))
    state, step = np.empty((5, _TOGETHER)), max(int(300 / np.log(4 + 2 * np.abs(z).max())), 1)
    for first in range(0, len(rows), _TOGETHER):
        last = min(first + _TOGETHER, len(rows))
        for r in range(first, last):
            own, dof = b[rows[r]], h[rows[r]]
            for i in range(len(own)):
                plain[i, r - first] = own[i] if dof[i] == 1 else 0.0
                for j in range(z.shape[1] if dof[i] != 1 and own[i] != 0 else 0):
                    x, y = own[i] * z[r, j].real, own[i] * z[r, j].imag
                    size = 0.5 * np.log1p(x * (x - 2) + y * y)
                    out[r, j] += complex(dof[i] * size, -dof[i] * np.arctan2(y, 1 - x))
        for j in range(z.shape[1]):
            for i in range(0, len(plain), step):  # so few that their product cannot overflow
                _add_log_product(plain[i : i + step], z[first:last, j], state, out[first:last, j])
    return out
