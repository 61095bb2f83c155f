"""Gather the predictions, their accuracy, and what the report shows of them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rlskat.analyses.components.prediction.shard import ACCURACY, RANDOM
from rlskat.core.distributions.multiple_testing import log_fdr, log_p_of, p_columns
from rlskat.errors import counted, some
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.memory import HELD
from rlskat.messages import log
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.shards import Shards

_FIRST = ["FID", "IID", "phenotype", "blup", "pev", "reliability", "records"]
#: The phenotypes that the report shows, and their samples at either end.
_SHOWN, _CANDIDATES = 6, 10
#: The root mean square error of approximate error variances that is warned of.
_ROUGH = 0.05


def aggregate(
    phenotypes: Phenotypes, plan: Store, samples: Store, shards: Shards, out: Tables
) -> None:
    accuracy, ids = shards.read("accuracy").astype({"phenotype": int}), samples.frame("ids")
    accuracy = accuracy.sort_values("phenotype", kind="stable", ignore_index=True)
    rates = np.full(len(accuracy), np.nan)
    for own in accuracy.groupby("left_out").indices.values():
        rates[own] = log_fdr(log_p_of(accuracy.iloc[own]))
    named = accuracy[ACCURACY].assign(
        phenotype=phenotypes.label(accuracy["phenotype"]), **p_columns(rates, "fdr")
    )
    out.write(accuracy=named)
    random = accuracy[accuracy["left_out"] == RANDOM].sort_values(
        "r", ascending=False, kind="stable"
    )
    shown, ends = random["phenotype"][:_SHOWN].tolist(), dict[int, pd.DataFrame]()

    def pieces() -> Iterator[pd.DataFrame]:
        for rows in shards.in_order("rows", max(HELD // len(ids), 1)):
            numbers, rows = rows["phenotype"].to_numpy(), rows.join(ids, "sample")
            rows = rows.assign(phenotype=phenotypes.label(rows["phenotype"]))
            for number in np.intersect1d(shown, numbers).tolist():
                own = rows[(numbers == number) & (rows["reliability"] > 0)]
                own = own.sort_values("blup", ascending=False, kind="stable")[_FIRST]
                own.insert(3, "rank", place := np.arange(1, len(own) + 1))
                ends[number] = own[np.minimum(place, place[::-1]) <= _CANDIDATES]
            yield rows[_FIRST + [name for name in rows if name.startswith("blup_")]]

    empty = pd.DataFrame(columns=_FIRST)
    out.write(predictions=pieces() if len(accuracy) else empty)
    out.write(candidates=pd.concat([ends[number] for number in shown]) if shown else empty)
    frames = (store.frame("points") for store in shards.stores)
    points = pd.concat(
        [frame[frame["phenotype"].isin(shown)] for frame in frames if len(frame)] or [accuracy[:0]]
    )
    out.write(held_out=points.assign(phenotype=phenotypes.label(points["phenotype"])))
    ratios = np.concatenate([store.array("checked") for store in shards.stores])
    if len(ratios) and np.sqrt(np.mean(np.log(ratios.clip(1e-9)) ** 2)) > _ROUGH:
        log.warning(
            f"components/predictions.tsv: pev is {ratios.min():.2f} to {ratios.max():.2f} times "
            "the exact value in the samples that were checked, so it and reliability are rough. "
            "blup is not affected. Set kernel.method to dense if memory allows."
        )
    if len(lacking := np.setdiff1d(plan.array("phenotype"), accuracy["phenotype"])):
        log.warning(
            f"There are no predictions for {counted(len(lacking), 'phenotype')}, such as "
            f"{some(phenotypes.names[lacking])}, for want of a genetic variance. See the status in "
            "components/results.tsv."
        )
