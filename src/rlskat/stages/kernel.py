"""Build the parts that kernels are sums of, reading each SNP once.

A part is Σ wZZ' over a group of SNPs, kept as the factor Z√w when that is the smaller. The kernel
of the genome without one chromosome is then a sum of stored parts.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats
from rlskat.core.chromosomes import chromosome_names, from_plink_codes, natural_order
from rlskat.core.kernel import (
    ibs_columns,
    kernel_of_distances,
    snp_scale,
    standardise,
    sum_of_products,
)
from rlskat.errors import InputError
from rlskat.io.kernels import MatrixFile, read_kernel
from rlskat.io.lists import listed_snps, read_weights
from rlskat.io.paths import short_name
from rlskat.io.results import write_table
from rlskat.io.store import Store
from rlskat.io.variants import Variants
from rlskat.messages import Progress, log
from rlskat.qc.ledger import Ledger
from rlskat.stages.cohort import Cohort, passed

_LABELS = ["snp", "chromosome", "position"]


def build_kernel(
    cohort_path: str, settings: dict[str, Any], sex_codes: bool, threads: int, out: dict[str, str]
) -> None:
    """``out`` has the paths ``kernel``, ``snps`` and ``counts``."""
    cohort = Cohort(cohort_path, threads)
    dropped = pd.DataFrame(columns=[*_LABELS, "reason", "value"])
    counts = pd.DataFrame(columns=["unit", "step", "dropped", "remaining"])
    with Store.create(out["kernel"]) as store:
        store.meta["parts"] = []
        store.save(iid=cohort.everyone.iid[cohort.rows])
        if settings["file"] or settings["distances"]:
            _read_parts(store, cohort, settings)
        else:
            snps = cohort.snps()
            ledger, used = kernel_snps(snps, settings, sex_codes, cohort.genotypes.paths[0])
            dropped, counts = ledger.dropped(snps[_LABELS].iloc[passed(snps)]), ledger.counts()
            groups = _groups(snps, used, settings)
            advance = Progress("Kernel, SNPs added", sum(map(len, groups.values())))
            for name, part in groups.items():
                add_part(store, name, cohort, part, settings, advance)
    write_table(dropped, out["snps"])
    write_table(counts, out["counts"])


def _read_parts(store: Store, cohort: Cohort, settings: dict[str, Any]) -> None:
    for key in ("file", "distances"):
        for path in settings[key]:
            file, distances = MatrixFile(path), key == "distances"
            matrix = read_kernel(file, cohort.rows_in(file.samples), distances)
            array = f"part{len(store.meta['parts'])}"
            store.save(**{array: kernel_of_distances(matrix) if distances else matrix})
            part = {"name": short_name(path), "array": array, "factor": False, "snps": None}
            store.meta["parts"].append(part | {"weight": 1.0, "unitless": distances})


def kernel_snps(
    snps: pd.DataFrame, settings: dict[str, Any], sex_codes: bool, source: str
) -> tuple[Ledger, pd.DataFrame]:
    """Of the SNPs that passed QC, those in the kernel, with their ``weight``."""
    path = settings["weights"]
    weights = read_weights(path, Variants(snps)) if path else 1.0
    snps = snps.assign(weight=weights).iloc[passed(snps)]
    ledger = Ledger("kernel SNPs", source, len(snps))
    excluded = chromosome_names(settings["exclude_chromosomes"])
    excluded = from_plink_codes(excluded) if sex_codes else excluded
    ledger.drop("excluded_chromosome", snps["chromosome"].isin(excluded).to_numpy())
    maf = snps["maf"].to_numpy()[ledger.kept]
    ledger.drop("kernel_maf", maf < settings["maf"], maf)
    if path:
        weight = snps["weight"].to_numpy()[ledger.kept]
        if unlisted := int(np.isnan(weight).sum()):
            log.warning(f"{path}: has no weight for {unlisted:,} SNPs; the kernel leaves them out.")
        ledger.drop("no_weight", ~(weight > 0))
    return ledger, snps.iloc[ledger.kept]


def _groups(
    snps: pd.DataFrame, used: pd.DataFrame, settings: dict[str, Any]
) -> dict[str, pd.DataFrame]:
    if settings["snp_lists"]:
        variants = Variants(snps)
        return {
            short_name(f): used[listed_snps(f, variants)[used.index]] for f in settings["snp_lists"]
        }
    if not (settings["leave_out_cis"] or settings["by_chromosome"]):
        return {"genome": used}
    chromosomes = natural_order(used["chromosome"].unique())
    if settings["leave_out_cis"] and len(chromosomes) < 2:
        raise InputError(
            f"kernel.leave_out_cis: every SNP of the kernel is on chromosome {chromosomes[0]}, so "
            "leaving it out leaves none. Add the other chromosomes, or turn the setting off."
        )
    return {f"chr{name}": used[used["chromosome"] == name] for name in chromosomes}


def add_part(
    store: Store,
    name: str,
    cohort: Cohort,
    snps: pd.DataFrame,
    settings: dict[str, Any],
    advance: Progress,
) -> None:
    """Stream these rows of `kernel_snps` into one stored part."""
    n, ibs = len(cohort.rows), settings["type"] == "ibs"
    mean, weight = snps["mean"].to_numpy(), snps["weight"].to_numpy()
    scale = np.sqrt(weight)
    if not ibs:
        scale *= snp_scale(settings["scaling"], mean, snps["variance"].to_numpy())
    width = len(snps) * (1 + ibs)
    # A factor is not multiplied here, so single precision would gain it nothing.
    dtype = np.float32 if settings["precision"] == "single" and width >= n else np.float64

    def columns() -> Iterator[Floats]:
        for part, counts in cohort.genotypes.stream(snps.index.to_numpy(), cohort.rows, dtype):
            yield (
                ibs_columns(counts, scale[part])
                if ibs
                else standardise(counts, mean[part], scale[part])
            )
            advance(part.stop - part.start)

    array, trace, done = f"part{len(store.meta['parts'])}", 0.0, 0
    if width < n:
        with store.row_writer(array, (width, n)) as write:
            for block in columns():
                write(done + np.arange(block.shape[1]), block.T)
                trace, done = trace + float(np.vdot(block.T, block.T)), done + block.shape[1]
    else:
        total = sum_of_products(columns(), n)
        trace = float(np.trace(total))
        store.save(**{array: total})
    store.save(**{f"{array}_snps": pd.DataFrame({"row": snps.index, "mean": mean, "scale": scale})})
    # IBS has no natural divisor, so it gets the one that makes its mean diagonal 1.
    divisor = trace / n if ibs else float(weight.sum())
    part = {"name": name, "array": array, "factor": width < n, "snps": len(snps)}
    store.meta["parts"].append(part | {"weight": divisor, "unitless": False})
    log.info(f"{name}: {len(snps):,} SNPs")


def parts_of(name: str, parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The parts that the named kernel sums: one, all (genome), or all but one (without_...)."""
    alone = [part for part in parts if part["name"] == name]
    return alone or [part for part in parts if f"without_{part['name']}" != name]


def assemble(store: Store, parts: list[dict[str, Any]], n: int) -> tuple[Floats, bool]:
    """The normalised sum of some parts, and whether it is an (n, m) factor rather than (n, n)."""
    weight = sum(part["weight"] for part in parts) or 1.0
    factors = [np.load(store.path / f"{p['array']}.npy", "r") for p in parts if p["factor"]]
    if len(factors) == len(parts) and sum(map(len, factors)) < n:
        factor = np.concatenate(factors).T
        factor /= np.sqrt(weight)
        return factor, True
    squares = (store.array(part["array"]) for part in parts if not part["factor"])
    total = sum_of_products((factor.T for factor in factors), n) if factors else next(squares)
    for square in squares:
        total += square
    total /= weight
    return total, False
