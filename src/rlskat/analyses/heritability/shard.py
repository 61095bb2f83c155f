"""Test a shard of phenotypes against their kernels."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from rlskat.analyses.heritability.plan import EVERY, NONE
from rlskat.core.arrays import Floats, Ints
from rlskat.core.distributions.ratio import WORTH_A_TABLE
from rlskat.io.stores.store import Store
from rlskat.messages import Progress, log
from rlskat.methods.heritability.complete import untested
from rlskat.methods.heritability.liability import Relatedness, liability_columns
from rlskat.methods.heritability.routes import outcome_frame, score_phenotypes
from rlskat.study.kernels.preprocess import load_prepared
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.shards import Shard


def _values(phenotypes: Phenotypes, which: Ints, some: Ints) -> Floats:
    return phenotypes.values(which[some])


#: A function that tests some phenotypes against a preprocessed kernel and returns their rows.
Rows = Callable[[Phenotypes, Ints, Store, Store, Progress], pd.DataFrame]


def dense_rows(robust: str = "ranks") -> Rows:
    """The function that `score_shard` calls to test phenotypes against a decomposed kernel."""
    return partial(_rows, robust == "strict")


def _rows(
    strict: bool,
    phenotypes: Phenotypes,
    which: Ints,
    plan: Store,
    prepared: Store,
    advance: Progress,
) -> pd.DataFrame:
    """The result rows of the phenotypes numbered ``which``, against an eigendecomposed kernel."""
    ready, read = load_prepared(prepared, strict), partial(_values, phenotypes, which)
    if len(phenotypes) > WORTH_A_TABLE:  # not the shard's count, lest a digit depend on it
        ready = ready.tabulated()
    outcomes = score_phenotypes(
        ready,
        read,
        missing=phenotypes.store.array("missing", which),
        pattern=phenotypes.store.array("pattern", which),
        shared=plan.array("shared", which),
        advance=advance,
    )
    frame = outcome_frame(outcomes)
    if "prevalence" in plan:
        shares, kernel = plan.array("prevalence", which), partial(Relatedness.of, ready)
        frame = frame.assign(**liability_columns(kernel, read, shares, outcomes["status"]))
    return frame


def score_shard(
    phenotypes: Phenotypes,
    plan: Store,
    prepared: Sequence[Store],
    shard: Shard,
    rows: Rows,
) -> None:
    """Test this shard's phenotypes against their kernels, and write the rows.

    ``prepared`` holds the preprocessed kernels in the order of the plan.
    """
    mine = np.array(shard.share(plan.mapped("order"), plan.array("cost")))
    kernel = plan.array("kernel", mine)
    work = [mine[(kernel == EVERY) | (kernel == number)] for number in range(len(prepared))]
    advance = shard.progress("Heritability", "tests", sum(map(len, work)))

    unplaced = mine[kernel == NONE]
    frames = [
        outcome_frame(untested(len(unplaced), phenotypes.statuses(unplaced, "no_chromosome")))
    ]
    frames[0] = frames[0].assign(phenotype=unplaced, kernel=NONE)
    for number, (store, which) in enumerate(zip(prepared, work, strict=True)):
        status = phenotypes.statuses(which, "")
        if len(out := which[status != ""]):
            n = store.meta["summary"]["n"] - phenotypes.store.array("missing", out)
            frame = outcome_frame(untested(len(out), status[status != ""], n))
            frames.append(frame.assign(phenotype=out, kernel=number))
            advance(len(out))
        if not len(which := which[status == ""]):
            continue
        frame = rows(phenotypes, which, plan, store, advance)
        frames.append(frame.assign(phenotype=which, kernel=number))
    shard.write(rows=pd.concat(frames, ignore_index=True))
    log.info(f"{len(mine):,} phenotypes tested")
