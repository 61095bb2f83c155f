"""`sets.interaction`: each set's product with a covariate."""

from collections.abc import Iterator, Sequence

import pandas as pd

from rlskat.analyses.sets.models import SetModels, Settings
from rlskat.analyses.sets.results import Labels
from rlskat.analyses.sets.shard import batches, numbered_rows, shard_sets
from rlskat.io.stores.store import Store
from rlskat.methods.interaction.run import run_interaction_tests
from rlskat.methods.interaction.trait import TraitInEnvironment
from rlskat.study.interaction import (
    own_columns,
    read_environment,
    sample_sizes,
    warn_of_inflation,
    warn_of_products,
)
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.set_tables import SET_COLUMNS, write_set_tables
from rlskat.study.results.shards import Shard, Shards
from rlskat.study.results.streamed import Output
from rlskat.study.sets.reader import SetIndex

_OF_BURDEN = "effect se effect_low effect_high odds_ratio odds_ratio_low odds_ratio_high"


def _with_burden(settings: Settings) -> Settings:
    """The burden is always tested, since its rows have the effect in each group."""
    return settings._replace(tests=list(dict.fromkeys([*settings.tests, "burden"])))


def interaction_shard(
    study: Study, index: Store, sources: Sequence[str], settings: Settings, name: str, shard: Shard
) -> None:
    """Test the interaction of this shard's sets with the covariate ``name``, and write the rows."""
    environment = read_environment(study.cohort, name, "sets")
    models = SetModels(study, index, sources, settings := _with_burden(settings))
    if models.backgrounds:
        models.backgrounds.environment = environment
    chosen, mine = shard_sets(models, settings, shard)
    advance = shard.progress("Interactions", "tests", len(mine) * len(chosen))

    def pieces() -> Iterator[pd.DataFrame]:
        last, known = None, dict[int, list[TraitInEnvironment]]()
        for fitted, batch in batches(models, chosen, mine):
            last, known = fitted, known if fitted is last else {}
            sets = models.sets.columns(batch) if fitted.traits.nulls else iter(())
            nulls = (models.nulls(fitted, number) for number in batch)
            tested = len(batch), fitted.traits, settings.tests, environment
            yield numbered_rows(
                run_interaction_tests(sets, *tested, nulls, known), models, fitted, batch
            )
            advance(len(batch) * len(fitted.which))

    shard.write(pieces())


def aggregate(
    study: Study, index: Store, shards: Shards, settings: Settings, name: str, out: Output
) -> None:
    """Write the tables of the interactions, as for the sets' own tests."""
    own = own_columns(environment := read_environment(study.cohort, name, "sets"))
    sizes = list[pd.Series]()
    labels = Labels(study, SetIndex(index, study.cohort), _with_burden(settings))
    # Every row has the effects of its set's burden, which the figure shows whatever test is best.
    carried = {column: f"burden_{column}" for column in [*own[2:], "effect", "se"]}

    def label(rows: pd.DataFrame) -> pd.DataFrame:
        binary = study.phenotypes.store.array("binary", rows["phenotype"].to_numpy())
        rows = labels(rows.join(rows[list(carried)].rename(columns=carried)).assign(binary=binary))
        rows.loc[rows["test"] != "burden", [*own[2:], *_OF_BURDEN.split()]] = float("nan")
        sizes.append(sample_sizes(rows))
        return rows

    columns, kept = " ".join([SET_COLUMNS, *own]), ["binary", "weight", "note", *carried.values()]
    tests, _ = write_set_tables(shards, labels.layout, label, out, columns, kept)
    tests.warn("set interaction")
    sets = min(labels.layout.sets, int(labels.tested.sum()))
    warn_of_inflation(tests.curves["burden", "p_robust"], sets, name, "sets")
    covariates = len(study.cohort.covariate_names) + len(index.array("condition"))
    warn_of_products(environment, covariates, pd.concat(sizes), "sets")
