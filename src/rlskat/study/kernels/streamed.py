"""Matrix-free products with K = ZZ'/w, each one pass over the genotypes in single precision."""

import time
from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from operator import iadd
from threading import Lock
from types import ModuleType

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from rlskat.core import compiled
from rlskat.core.arrays import Bools, Floats, Ints, blocks, row_major
from rlskat.core.data.kernels import standardise
from rlskat.core.threads import ordered_map
from rlskat.io.genotypes.plink1 import COUNTS, decode
from rlskat.messages import PROGRESS, log
from rlskat.study.cohort.stored import Cohort

#: The most SNPs in a thread's task, and the most calls. The tasks' sums are added in order, so
#: results are identical for any number of threads.
_SNPS, _CALLS = 2048, 1 << 28


class StreamedKernel:
    """The kernel K = ZZ'/w, applied to vectors by reading the genotypes without forming K.

    Args:
        snps: each SNP's genotype ``row``, ``mean`` and ``scale``, and any ``part`` of the genome
            that it is in, as a number.
        weight: w.
        samples: rows of `Cohort.everyone`; the analysis samples by default.
    """

    def __init__(
        self,
        cohort: Cohort,
        snps: pd.DataFrame,
        weight: float = 1.0,
        label: str = "",
        samples: Ints | None = None,
    ) -> None:
        self._genotypes, self._threads = cohort.genotypes, cohort.threads
        self.samples: Ints = cohort.rows if samples is None else samples
        self.snps, self._weight, self._label = snps.sort_values("row"), weight, label
        self._rows, self._mean, self._scale = (
            np.array(self.snps[k]) for k in ("row", "mean", "scale")
        )
        self._part = self.snps["part"].to_numpy() if "part" in snps else np.zeros(len(snps), int)
        # A .bed is read in its own sample order, and the vectors are reordered to match.
        self._places = self._genotypes.places(self.samples)
        self._width = (
            len(self.samples) if self._places is None else 4 * -(-self._genotypes.width // 4)
        )
        self._lock, self.count, self._told = Lock(), 0, time.monotonic()

    @cached_property
    def _loops(self) -> ModuleType | None:
        return None if self._places is None else compiled.load()

    @property
    def looks_up(self) -> bool:
        """Whether products are made from the packed calls, with no decoding."""
        return self._loops is not None

    def _decoded(self, run: slice) -> Iterator[tuple[slice, Floats]]:
        """Yield blocks of a run of SNPs, and their standardised genotypes with a row per SNP."""
        size = 256 if self._width < 100_000 else 128
        buffer = np.empty((size, self._width), np.float32)
        for start in range(run.start, run.stop, size):
            part = slice(start, min(start + size, run.stop))
            rows, mean, scale = self._rows[part], self._mean[part], self._scale[part]
            if self._places is None:
                with self._lock:  # a .pgen has one reader
                    counts = self._genotypes.read(rows, self.samples, np.float32)
                yield part, standardise(counts, mean, scale).T
            else:
                values = np.nan_to_num((COUNTS - mean[:, None]) * scale[:, None]).astype(np.float32)
                yield part, decode(self._genotypes.packed(rows), values, buffer)

    def _each(self, task: Callable[[slice], Floats]) -> Iterator[Floats]:
        """Yield the results of ``task`` for runs of SNPs, which two threads can share evenly."""
        m = len(self._rows)
        pairs = max(-(-m // (2 * min(_SNPS, max(_CALLS // self._width, 512)))), 1)
        runs = list(blocks(m, max(-(-m // (2 * pairs)), 256)))
        if min(self._threads, len(runs)) <= 1:
            yield from map(task, runs)
            return
        with threadpool_limits(1):
            yield from ordered_map(task, runs, self._threads)

    def _sum(self, task: Callable[[slice], Floats]) -> Floats:
        total = next(results := self._each(task))
        for more in results:
            total += more
        return total

    def _spread(self, rows: Floats) -> Floats:
        """(c, n) rows in the file's order of samples: as (c, width), or in the loops' groups."""
        places = slice(None) if self._places is None else self._places
        if (loops := self._loops) is None:
            wide = np.zeros((len(rows), self._width), np.float32)
            wide[:, places] = rows
            return wide
        parts = list(blocks(len(rows), loops.LANES))
        wide = np.zeros(
            (len(parts), self._width + -self._width % loops.STRIP, loops.LANES), np.float32
        )
        for group, part in zip(wide, parts, strict=True):
            group[places, : part.stop - part.start] = rows[part].T
        return wide

    def _gathered(self, wide: Floats, count: int) -> Floats:
        """The inverse of `_spread`."""
        if self._places is None:
            return wide
        if wide.ndim == 2:
            return wide.take(self._places, axis=1)
        return (
            wide.take(self._places, axis=1)
            .transpose(0, 2, 1)
            .reshape(-1, len(self.samples))[:count]
        )

    def _combined(
        self, loops: ModuleType, packed: np.ndarray, run: slice, effects: Floats
    ) -> Floats:
        """The allele counts less their means, times (groups, SNPs, lanes) ``effects``."""
        groups, m, lanes = effects.shape
        rows = np.zeros((groups, m + -m % 32, lanes), np.float32)
        rows[:, :m] = effects
        out = np.empty((groups, self._width + -self._width % loops.STRIP, lanes), np.float32)
        loops.combine(packed, self._mean[run], rows, out)
        return out

    def diagonal(self) -> Floats:
        def task(run: slice) -> Floats:
            squares = [np.einsum("mn,mn->n", z, z) for _, z in self._decoded(run)]
            return np.sum(squares, axis=0, dtype=float)[None]

        return self._gathered(self._sum(task), 1)[0] / self._weight

    def products(self, samples: Ints, of: Callable[[Floats], Floats]) -> Floats:
        """The sum of ``of`` over blocks of Z's columns, on these of the samples, divided by w."""
        places = samples if self._places is None else self._places[samples]

        def task(run: slice) -> Floats:
            return reduce(
                iadd, (of(row_major(z.take(places, axis=1).T)) for _, z in self._decoded(run))
            ).astype(float)

        return self._sum(task) / self._weight

    def scores(self, rows: Floats) -> Floats:
        """Z' times each of (c, n) rows: (c, m), with the SNPs in the order of the files."""
        wide, loops = self._spread(rows), self._loops

        def task(run: slice) -> Floats:
            if loops is None:
                return np.hstack([wide @ z.T for _, z in self._decoded(run)], dtype=float)
            found = loops.scores(self._genotypes.packed(self._rows[run]), self._mean[run], wide)
            return (
                found.transpose(0, 2, 1).reshape(-1, found.shape[1])[: len(rows)] * self._scale[run]
            )

        return np.hstack([np.empty((len(rows), 0)), *self._each(task)])

    def combine(self, effects: Floats) -> Floats:
        """Z times each of (c, m) rows of ``effects``, which are ordered as `scores`: (c, n)."""
        loops = self._loops

        def task(run: slice) -> Floats:
            if loops is None:
                each = (effects[:, part].astype(np.float32) @ z for part, z in self._decoded(run))
                return sum(each, np.zeros((len(effects), self._width), np.float32))
            own = np.pad(
                effects[:, run] * self._scale[run], ((0, -len(effects) % loops.LANES), (0, 0))
            )
            own = own.reshape(-1, loops.LANES, own.shape[1]).transpose(0, 2, 1)
            return self._combined(loops, self._genotypes.packed(self._rows[run]), run, own)

        return self._gathered(self._sum(task), len(effects))

    def times(self, rows: Floats, without: Ints | None = None) -> Floats:
        """The product of K with each of (c, n) rows.

        For each, the SNPs of the part in ``without``, (c,), are left out of the sum; -1 is no part.
        """
        wide, loops = self._spread(rows), self._loops
        left_out = np.full(len(wide) * (loops.LANES if loops else 1), -1)
        left_out[: len(rows)] = -1 if without is None else without

        def kept(part: slice) -> Bools:
            return self._part[part, None] != left_out

        def decoding(run: slice) -> Floats:
            total, more = np.zeros((2, *wide.shape), np.float32)
            for part, z in self._decoded(run):
                total += np.matmul((z @ wide.T * kept(part)).T, z, out=more)
            return total

        def looking_up(run: slice) -> Floats:
            assert loops is not None
            packed = self._genotypes.packed(self._rows[run])
            found = loops.scores(packed, self._mean[run], wide)
            found *= np.square(self._scale[run, None])
            found *= kept(run).reshape(len(packed), len(wide), -1).transpose(1, 0, 2)
            return self._combined(loops, packed, run, found)

        product = self._gathered(self._sum(looking_up if loops else decoding), len(rows))
        product /= self._weight
        self.count += 1
        if self._label and time.monotonic() - self._told > 15:
            log.log(
                PROGRESS,
                f"{self._label}: pass {self.count} over the genotypes, {len(rows)} vectors",
            )
            self._told = time.monotonic()
        return product
