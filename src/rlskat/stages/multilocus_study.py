"""Power, accuracy and false positives of pKWmEB and its comparators, sharded by replicate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Ints
from rlskat.core.shards import shard_slice
from rlskat.errors import InputError
from rlskat.io.results import write_table
from rlskat.io.store import Store
from rlskat.io.variants import Variants
from rlskat.lmm.scan import Scanner
from rlskat.messages import Progress
from rlskat.multilocus.experiments import EXPERIMENTS, SHARES, Experiment, choose_snps
from rlskat.multilocus.pkwmeb import Variant, find_qtns
from rlskat.stages.cohort import Cohort
from rlskat.stages.markers import Markers
from rlskat.stages.shards import gather, write_shard

METHODS = ("pkwmeb", "kwmeb", "kwsbc", "scan")
#: A detection this near a QTN counts as finding it.
_NEAR_BP = 1000
_KEYS = ["experiment", "method", "replicate"]


class _Design:
    """The QTNs, which are the same in every shard."""

    def __init__(self, cohort: Cohort, store: Store, settings: dict[str, Any]) -> None:
        snps = cohort.snps()
        self.snps = snps.iloc[store.frame("markers")["row"]]
        if len(self.snps) < 100:
            raise InputError("multilocus_study needs at least 100 distinct SNPs that pass QC.")
        chosen = choose_snps(
            self.snps["maf"].to_numpy(), 2 * len(SHARES), np.random.default_rng(settings["seed"])
        )
        self.qtns: Ints = chosen[0::2]
        self.partners: Ints = chosen[1::2]
        if listed := settings["qtns"]:
            which, rows = Variants(snps).match(listed)
            marker = store.frame("snps").set_index("row")["marker"].reindex(rows[np.argsort(which)])
            if (
                len(listed) != len(SHARES)
                or sorted(which) != list(range(len(SHARES)))
                or marker.isna().any()
            ):
                raise InputError("multilocus_study.qtns must name six SNPs that pass QC, or none.")
            self.qtns = marker.to_numpy(dtype=int)

    def judge(self, found: Ints, effects: Floats) -> dict[str, Any]:
        """Whether each QTN was found, its estimate where it was the SNP itself, and the others."""
        hits, truth = self.snps.iloc[found], self.snps.iloc[self.qtns]
        same = found[:, None] == self.qtns
        apart = np.abs(hits["position"].to_numpy()[:, None] - truth["position"].to_numpy())
        near = (hits["chromosome"].to_numpy()[:, None] == truth["chromosome"].to_numpy()) & (
            apart <= _NEAR_BP
        )
        near = same | (near & (truth["position"].to_numpy() > 0))
        estimates = np.where(
            same.any(axis=0), np.sum(np.where(same, effects[:, None], 0), axis=0), np.nan
        )
        return {
            "found": near.any(axis=0),
            "estimates": estimates,
            "false": int(np.sum(~near.any(axis=1))),
        }


def study_shard(
    cohort_path: str,
    markers_path: str,
    settings: dict[str, Any],
    *,
    index: int,
    count: int,
    out: str,
) -> None:
    cohort, store = Cohort(cohort_path), Store(markers_path)
    design = _Design(cohort, store, settings)
    markers = Markers(store, cohort, np.ones(len(cohort.rows), bool))
    spectrum = markers.kinship.spectrum
    root = spectrum.vectors * np.sqrt(spectrum.eigenvalues.clip(0))
    # Effects are positive for the files' first allele.
    sign = markers.table["scale"].to_numpy()
    columns = [markers.read(snps) * sign[snps] for snps in (design.qtns, design.partners)]
    experiments = [Experiment(name, columns[0], columns[1], root) for name in EXPERIMENTS]
    tasks = [(e, r) for r in range(settings["replicates"]) for e in range(len(experiments))]
    tasks = tasks[shard_slice(np.ones(len(tasks)), index, count)]
    traits = [
        experiments[e].draw(np.random.default_rng([settings["seed"], e, r])) for e, r in tasks
    ]

    significant: list[list[Floats]] = [[np.empty((2, 0))] for _ in tasks]
    start = 0
    for block in markers.blocks():
        scanner = Scanner(spectrum, block - block.mean(axis=0))
        for hits, y in zip(significant, traits, strict=True):
            fit = scanner.mixed(y - y.mean())
            passing = np.flatnonzero(fit.log_p < np.log(0.05 / len(markers)))
            hits.append(np.array([start + passing, fit.effect[passing]]))
        start += block.shape[1]

    rows, advance = [], Progress(f"Study shard {index + 1} of {count}, traits", len(tasks))
    for (e, r), y, hits in zip(tasks, traits, significant, strict=True):
        for number, method in enumerate(METHODS):
            if method == "scan":
                found, effects = np.hstack(hits)
            else:
                variant = Variant(method, settings["match_mrmlm"])
                qtns = find_qtns(markers, y, np.empty((len(y), 0)), markers.kinship, variant).qtns
                found, effects = qtns["marker"].to_numpy(), qtns["effect"].to_numpy(dtype=float)
            judged = design.judge(found.astype(int), effects * sign[found.astype(int)])
            errors = judged.pop("estimates") - experiments[e].effects
            rows.append(
                {"experiment": e, "method": number, "replicate": r, "errors": errors} | judged
            )
        advance(1)
    write_shard(out, rows=pd.DataFrame(rows, columns=[*_KEYS, "found", "errors", "false"]))


def aggregate(
    cohort_path: str,
    markers_path: str,
    shards: Sequence[str],
    settings: dict[str, Any],
    out: dict[str, str],
) -> None:
    """``out`` has the paths ``results`` (by QTN) and ``summary``."""
    design = _Design(Cohort(cohort_path), Store(markers_path), settings)
    rows = gather(shards, _KEYS, len(EXPERIMENTS) * len(METHODS) * settings["replicates"])
    by_qtn, summary = [], []
    for (e, m), runs in rows.groupby(_KEYS[:2]):
        labels = {"experiment": EXPERIMENTS[e], "method": METHODS[m]}
        qtns = {"snp": design.snps["snp"].to_numpy()[design.qtns], "h2": SHARES}
        power = np.stack(runs["found"]).mean(axis=0)
        mse = pd.DataFrame(np.stack(runs["errors"]) ** 2).mean()
        by_qtn.append(pd.DataFrame(labels | qtns | {"power": power, "mse": mse}))
        rate = runs["false"].mean() / (len(design.snps) - len(SHARES))
        summary.append(
            labels
            | {
                "replicates": len(runs),
                "power": power.mean(),
                "mse": mse.mean(),
                "false_positive_rate": rate,
            }
        )
    write_table(pd.concat(by_qtn), out["results"])
    write_table(pd.DataFrame(summary), out["summary"])
