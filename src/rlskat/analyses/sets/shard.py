"""Test a shard of sets against the phenotypes."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from rlskat.analyses.sets.models import Fitted, SetModels, Settings
from rlskat.analyses.sets.scores import ScoreKeeper
from rlskat.core.arrays import Ints
from rlskat.io.stores.store import Store
from rlskat.methods.sets.run import run_set_tests
from rlskat.model.null import NullModel
from rlskat.model.scores import ScoreStats
from rlskat.model.set_matrix import SetMatrix
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.shards import Shard, save_rows
from rlskat.study.sets.reader import SetIndex
from rlskat.study.sets.whole import WHOLE

#: The most scores in one batch of sets.
_SCORES = 1 << 20


def score_shard(
    study: Study, index: Store, settings: Settings, shard: Shard, sources: Sequence[str] = ()
) -> None:
    """Test this shard's sets, and write the rows. ``sources`` are as for `SetModels`."""
    models, keeper = SetModels(study, index, sources, settings), None
    chosen, mine = shard_sets(models, settings, shard)
    advance = shard.progress("Sets", "tests", len(mine) * len(chosen))
    with Store.create(shard.path) as store:
        if (index.path / WHOLE).exists():
            models.sets = SetIndex(Store(index.path / WHOLE), study.cohort)
            mine = (keeper := ScoreKeeper(models, store)).with_whole_sets(mine)

        def pieces() -> Iterator[pd.DataFrame]:
            for fitted, batch in batches(models, chosen, mine):
                yield (rows := _rows(models, fitted, batch, settings.tests, keeper))
                advance(len(rows) // len(settings.tests))

        save_rows(store, pieces())
        if models.backgrounds:
            store.meta["least_share"] = models.backgrounds.least_share
        if keeper:
            keeper.close()


def shard_sets(models: SetModels, settings: Settings, shard: Shard) -> tuple[Ints, Ints]:
    """The indices of the chosen phenotypes, and of this shard's sets."""
    sets, chosen = models.sets, models.phenotypes.choose(settings.phenotypes, "sets")
    n, m = len(models.covariates), sets.sizes.astype(float)
    rank = np.minimum(m, n)
    cost = n * m * (100 + rank + n * models.rotates) + 10 * rank**3
    return chosen, sets.share(shard, cost + len(chosen) * (1e5 + 4e4 * rank))


def batches(models: SetModels, chosen: Ints, mine: Ints) -> Iterator[tuple[Fitted, Ints]]:
    """Yield null models with each batch of their sets."""
    for fitted in models.fit(chosen, mine):
        which, numbers = fitted.which, fitted.numbers
        # In a mixed model each trait has a covariance of the scores to itself.
        each = len(which) * (1 if fitted.background is None else 20) + 20
        work = np.cumsum((models.sets.sizes[numbers] + 10) * each) // _SCORES
        yield from ((fitted, one) for one in np.split(numbers, np.flatnonzero(np.diff(work)) + 1))


def numbered_rows(
    rows: pd.DataFrame, models: SetModels, fitted: Fitted, sets: Ints
) -> pd.DataFrame:
    """The rows of `run_set_tests` for these ``sets``, with the study's own indices."""
    rows["phenotype"], rows["set"] = fitted.which[rows["phenotype"]], sets[rows["set"]]
    return rows.assign(top_snp=rows["top_snp"] + models.sets.starts[rows["set"]])


def _rows(
    models: SetModels, fitted: Fitted, batch: Ints, tests: list[str], keeper: ScoreKeeper | None
) -> pd.DataFrame:
    tested = batch[batch < keeper.further] if keeper else batch
    matrices = keeper.versions(fitted, batch) if keeper else models.matrices(fitted, batch)
    nulls = (models.nulls(fitted, number) for number in tested)

    def keep(j: int, matrix: SetMatrix, null: NullModel, scores: ScoreStats | None) -> None:
        if keeper:
            keeper.add(fitted, tested[j], matrix, null, scores)

    rows = run_set_tests(matrices, len(tested), fitted.traits, tests, nulls, keep)
    if keeper:
        keeper.flush()
    return numbered_rows(rows, models, fitted, tested)
