"""`sets.write_scores`: shards keep the scores of whole sets, and one job joins them by trait."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rlskat import __version__
from rlskat.analyses.sets.models import Fitted, SetModels
from rlskat.core.arrays import Ints
from rlskat.errors import counted, some
from rlskat.io.file_names import file_stem
from rlskat.io.stores.cohort_scores import Header, write_scores
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.methods.meta.summary import Summariser, Summary, invariant, shape_of
from rlskat.model.logistic import BinaryNull
from rlskat.model.null import ContinuousNull, NullModel
from rlskat.model.scores import ScoreStats
from rlskat.model.set_matrix import SetMatrix
from rlskat.study.phenotypes.stored import Study
from rlskat.study.sets.scores import summary_columns, with_invariant
from rlskat.study.sets.whole import WHOLE

_PIECES = "scores.arrow"


class ScoreKeeper:
    """A collector of one shard's summaries of whole sets, into ``store``."""

    def __init__(self, models: SetModels, store: Store) -> None:
        self._models, self._store, own = models, store, models.sets.store
        self._whole, self._listed = own.array("whole"), own.array("listed")
        self._genes, self._versions = own.array("genes"), own.meta["versions"]
        #: The number of the first whole set that is no version.
        self.further = len(self._whole) * self._versions
        self._held = dict[int, list[tuple[int, Summary]]]()
        self._summarisers = dict[int, Summariser]()
        self._file: Any = None
        store.meta |= {"traits": {}, "batches": []}

    def with_whole_sets(self, numbers: Ints) -> Ints:
        """The numbers of some versions, with each further whole set after its last version."""
        whole = self._whole[self._genes[numbers]]
        last = np.flatnonzero(((numbers + 1) % self._versions == 0) & (whole >= self.further))
        return np.insert(numbers, last + 1, whole[last])

    def versions(self, fitted: Fitted, numbers: Ints) -> Iterator[SetMatrix]:
        """The genotypes of the versions among ``numbers``. The other sets are scored on the way."""
        self._summarisers = {id(null): self._summariser(null) for null in fitted.traits.nulls}
        matrices = self._models.matrices(fitted, numbers)
        for number, matrix in zip(numbers.tolist(), matrices, strict=False):
            if number < self.further:
                yield matrix
                continue
            for null in self._models.nulls(fitted, number):
                varies = matrix.minor_alleles(null.observed).any()
                self.add(fitted, number, matrix, null, null.scores(matrix) if varies else None)

    def _summariser(self, null: NullModel) -> Summariser:
        return self._summarisers.get(id(null)) or Summariser(null)

    def add(
        self,
        fitted: Fitted,
        number: int,
        matrix: SetMatrix,
        null: NullModel,
        scores: ScoreStats | None,
    ) -> None:
        """Keep the summary of this set for the model's traits, if it is a whole one."""
        if self._whole[gene := self._genes[number]] != number or not self._listed[gene]:
            return
        m, traits = len(matrix.scale), fitted.which[fitted.traits.rows(null)].tolist()
        summaries = self._summariser(null)(matrix, scores) if m else [invariant(0)] * len(traits)
        for row, (trait, summary) in enumerate(zip(traits, summaries, strict=True)):
            own = gene, with_invariant(summary, self._listed[gene] - m)
            self._held.setdefault(trait, []).append(own)
            if gene < self._store.meta["traits"].get(str(trait), [np.inf])[0]:
                self._store.meta["traits"][str(trait)] = [int(gene), _about(null, row)]

    def flush(self) -> None:
        for trait, held in self._held.items():
            genes, summaries = zip(*held, strict=True)
            batch = pa.record_batch(summary_columns(summaries))
            self._file = self._file or pa.ipc.new_file(self._store.path / _PIECES, batch.schema)
            self._file.write_batch(batch)
            self._store.meta["batches"].append([trait, list(map(int, genes))])
        self._held = {}

    def close(self) -> None:
        if self._file:
            self._file.close()


def _about(null: NullModel, row: int) -> dict[str, Any]:
    shape = shape_of(null, row)
    found: dict[str, Any] = {"n": int(null.observed.sum()), "dof": int(null.dof)}
    found["cases"] = int(null.conditional.cases.sum()) if isinstance(null, BinaryNull) else None
    found["sd"] = float(null.sd[row]) if isinstance(null, ContinuousNull) else None
    return found | {"residuals": shape and [part.tolist() for part in shape]}


class Settings(NamedTuple):
    phenotypes: str | list[str]
    background: str
    transform: str


def join_scores(
    study: Study, index: Store, shards: Sequence[Store], settings: Settings, folder: str
) -> None:
    """Write a file for each phenotype that has a null model."""
    (cohort, phenotypes), whole = study, Store(index.path / WHOLE)
    variants, listed = pq.read_table(whole.path / "variants.parquet"), whole.array("listed")
    starts, pieces = np.cumsum(listed) - listed, dict[int, list[tuple[Path, int, Ints]]]()
    for shard in shards:
        for j, (trait, genes) in enumerate(shard.meta["batches"]):
            pieces.setdefault(trait, []).append((shard.path / _PIECES, j, np.array(genes)))

    def tables(trait: int) -> Iterator[pa.Table]:
        for path, j, genes in pieces[trait]:
            with pa.ipc.open_file(pa.OSFile(str(path))) as file:
                batch = file.get_batch(j)
            sizes = listed[genes]
            rows = np.repeat(starts[genes] - np.cumsum(sizes) + sizes, sizes) + np.arange(
                len(batch)
            )
            labels = variants.take(rows)
            yield pa.table(labels.columns + batch.columns, labels.schema.names + batch.schema.names)

    conditioned = cohort.variants(["snp"])["snp"].iloc[index.array("condition")].tolist()
    shared = {name: whole.meta[name] for name in ("genome_build", "excluded_builds")}
    shared |= {"samples": len(cohort.rows), "transform": settings.transform}
    shared |= {"covariates": cohort.records.covariate_names + conditioned, "rlskat": __version__}
    shared["background"] = Path(settings.background).name
    chosen, taken = phenotypes.choose(settings.phenotypes, "sets").tolist(), set[str]()
    Path(folder).mkdir()
    for trait in (trait for trait in chosen if trait in pieces):
        # That of the first set, so that the shards play no part.
        firsts = (shard.meta["traits"].get(str(trait)) for shard in shards)
        about, name = min(filter(None, firsts), key=lambda one: one[0])[1], phenotypes.names[trait]
        path = Path(folder, f"{file_stem(name, taken)}.parquet")
        count = sum(int(listed[genes].sum()) for *_, genes in pieces[trait])
        write_scores(path, Header(name, count, **about, **shared), tables(trait))
    if lacking := [phenotypes.names[trait] for trait in chosen if trait not in pieces]:
        log.warning(
            f"sets/scores has no file for {counted(len(lacking), 'phenotype')} that could not be "
            f"tested, such as {some(lacking)}."
        )
