"""Build the parts that kernels are sums of, reading each SNP once.

A part is Σ wZZ' over a group of SNPs, kept as the factor Z√w when that is the smaller. The kernel
of the genome without one chromosome is then a sum of stored parts.
"""

from collections.abc import Iterator
from functools import reduce
from operator import iadd

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats
from rlskat.core.data.kernels import (
    dominance_columns,
    ibs_columns,
    kernel_of_distances,
    snp_scale,
    standardise,
    sum_of_products,
)
from rlskat.core.numerics.block_diagonal import BlockDiagonal, connected
from rlskat.errors import InputError
from rlskat.io.kernels.matrices import MatrixFile, read_kernel, read_sparse_kernel
from rlskat.io.kernels.pedigree import PedigreeFile
from rlskat.io.paths import listed
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.memory import require_decomposition
from rlskat.messages import Progress, log
from rlskat.qc.duplicates import kernel_pairs, warn_of_duplicates
from rlskat.run.settings import kernel_names
from rlskat.study.cohort.stored import SNP_LABELS, Cohort, passed
from rlskat.study.kernels.snps import KernelSettings, kernel_snps, split
from rlskat.study.kernels.streamed import StreamedKernel
from rlskat.study.results.shards import Shard, Shards

#: The most entries in the blocks of a user's sparse kernel: one family of 5,000, or many smaller.
_MOST_ENTRIES = 25e6


def build_kernel(
    cohort: Cohort,
    settings: KernelSettings,
    pieces: Shards,
    path: str,
    out: Tables,
    matrix_free: bool = False,
) -> None:
    """Store at ``path`` the kernel of each SNP group (part), from genotypes or the user's files.

    ``pieces`` holds any partial sums from `kernel_piece`. With ``matrix_free``, only each part's
    SNPs and diagonal are stored, or the blocks of the user's kernel.
    """
    dropped = pd.DataFrame(columns=[*SNP_LABELS, "reason", "value"])
    counts = pd.DataFrame(columns=["unit", "step", "dropped", "remaining"])
    with Store.create(path) as store:
        store.meta |= {"parts": [], "matrix_free": matrix_free}
        store.save(iid=cohort.everyone.iid[cohort.rows])
        if own_kernels(settings) and matrix_free:
            layout, entries = own_blocks(cohort, settings.file[0], settings.ids)
            store.save(labels=layout.labels, entries=entries)
        elif own_kernels(settings):
            _read_parts(store, cohort, settings)
        else:
            snps = (cohort := cohort.for_kernels).snps()
            ledger, used = kernel_snps(snps, settings, cohort.genotypes.source)
            dropped, counts = ledger.dropped(snps[SNP_LABELS].iloc[passed(snps)]), ledger.counts()
            groups = split(snps, used, settings, cohort)
            if not matrix_free:
                require_room(groups, settings, len(cohort.rows))
            advance = Progress("Kernel, SNPs added", sum(map(len, groups.values())))
            for name, part in groups.items():
                if matrix_free:
                    _add_diagonal(
                        store, name, cohort, _coding(part, settings), part["weight"].sum()
                    )
                    advance(len(part))
                else:
                    _add_part(store, name, cohort, part, settings, advance, pieces)
    out.write(snps=dropped, counts=counts)


def own_kernels(settings: KernelSettings) -> dict[str, tuple[str, str]]:
    """The key and the path of each kernel that the user gives, by its name."""
    files = [
        (key, path)
        for key in ("file", "distances", "pedigree")
        for path in listed(getattr(settings, key))
    ]
    return dict(zip(kernel_names(settings._asdict()), files, strict=False))


def open_own(key: str, path: str, ids: str | None) -> MatrixFile | PedigreeFile:
    return PedigreeFile(path) if key == "pedigree" else MatrixFile(path, ids)


def _read_parts(store: Store, cohort: Cohort, settings: KernelSettings) -> None:
    require_decomposition(len(cohort.rows), this_job=False)
    for name, (key, path) in own_kernels(settings).items():
        matrix, distances = own_matrix(cohort, path, settings.ids, key), key == "distances"
        array = f"part{len(store.meta['parts'])}"
        store.save(**{array: kernel_of_distances(matrix) if distances else matrix})
        part = {"name": name, "array": array, "factor": False, "snps": None}
        store.meta["parts"].append(part | {"weight": 1.0, "unitless": distances})


def own_matrix(cohort: Cohort, path: str, ids: str | None, key: str = "file") -> Floats:
    """The matrix of the analysis samples from a file under this ``key`` of the kernel section."""
    file = open_own(key, path, ids)
    matrix = read_kernel(file, cohort.rows_in(file.samples), key == "distances")
    if key == "file" and not cohort.genotyped:  # else QC has looked at the genotypes
        names = cohort.everyone.iid[cohort.rows]
        warn_of_duplicates(kernel_pairs(matrix), names, path, "qc.exclude_samples")
    return matrix


def own_blocks(cohort: Cohort, path: str, ids: str | None) -> tuple[BlockDiagonal, Floats]:
    """The user's sparse kernel of the analysis samples, as a block for each family."""
    file = MatrixFile(path, ids)
    row, column, values = read_sparse_kernel(file, cohort.rows_in(file.samples))
    layout = BlockDiagonal(connected(len(cohort.rows), row, column))
    if layout.size > _MOST_ENTRIES:
        raise InputError(
            f"{path}: links the samples into families of up to {np.bincount(layout.labels).max():,}"
            ", too large to work block by block. Make it with a higher cut-off of relatedness, "
            "such as 0.125, or set kernel.method to dense."
        )
    entries = np.zeros(layout.size)
    entries[layout.index(row, column)] = entries[layout.index(column, row)] = values
    if (values := layout.eigh(entries)[0]).min() < -0.01 * values.mean():
        log.warning(
            f"{path}: is not positive semi-definite: it has an eigenvalue of {values.min():.3g}. "
            "It is used as it is, which limits the variance that it can explain."
        )
    return layout, entries


def require_room(groups: dict[str, pd.DataFrame], settings: KernelSettings, n: int) -> None:
    """Refuse a kernel that needs an n × n eigendecomposition too large for the memory."""
    widths = [_width(part, settings) for part in groups.values()]
    if (sum(widths) if settings.leave_out_cis else max(widths)) >= n:
        require_decomposition(n, this_job=False)


def _coding(snps: pd.DataFrame, settings: KernelSettings) -> pd.DataFrame:
    """How each SNP enters the kernel: as (x - ``mean``) · ``scale``, which includes its weight.

    ``snps`` is from `kernel_snps`; ``row`` is the SNP's index in the genotype files.
    """
    mean, scale = snps["mean"].to_numpy(), np.sqrt(snps["weight"].to_numpy())
    if settings.type == "linear":
        scale = scale * snp_scale(settings.scaling, mean, snps["variance"].to_numpy())
    return pd.DataFrame({"row": snps.index, "mean": mean, "scale": scale})


def _width(snps: pd.DataFrame, settings: KernelSettings) -> float:
    """The number of columns of Z in K = ZZ'; infinite if each pair has its own divisor."""
    return np.inf if settings.missing == "pairwise" else len(snps) * (1 + (settings.type == "ibs"))


def _columns(
    cohort: Cohort, snps: pd.DataFrame, settings: KernelSettings, advance: Progress, single: bool
) -> Iterator[Floats]:
    rows, mean, scale = (column.to_numpy() for _, column in _coding(snps, settings).items())
    for part, counts in cohort.genotypes.stream(
        rows, cohort.rows, np.float32 if single else np.float64
    ):
        if settings.type == "ibs":
            yield ibs_columns(counts, scale[part])
        elif settings.type == "dominance":
            yield dominance_columns(counts, mean[part], scale[part])
        else:
            yield standardise(counts, mean[part], scale[part])
        advance(part.stop - part.start)


def _squares(
    array: str, cohort: Cohort, snps: pd.DataFrame, settings: KernelSettings, advance: Progress
) -> dict[str, Floats]:
    """The n × n sum Σ wZZ' over these SNPs, under the key ``array``.

    If missing calls are handled pairwise, also the total weight of the SNPs called in both samples
    of each pair.
    """
    n, single = len(cohort.rows), settings.precision == "single"
    sums = {array: sum_of_products(_columns(cohort, snps, settings, advance, single), n)}
    if settings.missing == "pairwise":
        root = np.sqrt(snps["weight"].to_numpy()).astype(np.float32 if single else float)
        calls = cohort.genotypes.stream(snps.index.to_numpy(), cohort.rows, np.int8)
        sums[f"{array}_pairs"] = sum_of_products(((g >= 0) * root[part] for part, g in calls), n)
    return sums


def kernel_piece(cohort: Cohort, settings: KernelSettings, shard: Shard) -> None:
    """Compute and store the n × n sums of a large kernel over this shard's SNPs."""
    snps = (cohort := cohort.for_kernels).snps()
    used = kernel_snps(snps, settings, cohort.genotypes.source)[1]
    mine = shard.share(used.index)
    advance = shard.progress("Kernel", "SNPs added", len(mine))
    require_room(groups := split(snps, used, settings, cohort), settings, len(cohort.rows))
    with Store.create(shard.path) as store:
        for j, part in enumerate(groups.values()):
            share = part[part.index.isin(mine)]
            if _width(part, settings) >= len(cohort.rows) and len(share):
                store.save(**_squares(f"part{j}", cohort, share, settings, advance))


def _add_diagonal(
    store: Store, name: str, cohort: Cohort, snps: pd.DataFrame, weight: float
) -> None:
    array = f"part{len(store.meta['parts'])}"
    store.save(**{array: StreamedKernel(cohort, snps).diagonal(), f"{array}_snps": snps})
    part = {"name": name, "array": array, "snps": len(snps)}
    store.meta["parts"].append(part | {"weight": float(weight), "unitless": False})


def _add_part(
    store: Store,
    name: str,
    cohort: Cohort,
    snps: pd.DataFrame,
    settings: KernelSettings,
    advance: Progress,
    pieces: Shards,
) -> None:
    """Store one SNP group's kernel, from the genotypes of ``snps`` or from partial sums."""
    n, width = len(cohort.rows), _width(snps, settings)
    array, trace, done = f"part{len(store.meta['parts'])}", 0.0, 0
    if width < n:
        with store.row_writer(array, (int(width), n)) as write:
            for block in _columns(cohort, snps, settings, advance, single=False):
                write(done + np.arange(block.shape[1]), block.T)
                trace, done = trace + float(np.vdot(block.T, block.T)), done + block.shape[1]
    else:
        sums = {}
        for key in (array, f"{array}_pairs"):
            if holders := [piece for piece in pieces.stores if key in piece]:
                sums[key] = reduce(iadd, (piece.array(key) for piece in holders))
        sums = sums or _squares(array, cohort, snps, settings, advance)
        trace = float(np.trace(sums[array]))
        store.save(**sums)
    store.save(**{f"{array}_snps": _coding(snps, settings)})
    # IBS has no natural divisor, so it gets the one that makes its mean diagonal 1.
    divisor = trace / n if settings.type == "ibs" else float(snps["weight"].sum())
    part = {"name": name, "array": array, "factor": width < n, "snps": len(snps)}
    store.meta["parts"].append(part | {"weight": divisor, "unitless": False})
    log.info(f"{name}: {len(snps):,} SNPs")
