"""A rule's inputs, parameters and outputs, as the objects that stages take."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from rlskat.io.stores.results import Tables, read_table
from rlskat.io.stores.store import Store
from rlskat.messages import collecting
from rlskat.run.job import typed
from rlskat.run.outdir.publishing import job_of_run
from rlskat.run.startup import after_imports
from rlskat.study.cohort.stored import Cohort
from rlskat.study.phenotypes.stored import Phenotypes, Study
from rlskat.study.results.shards import Shard, Shards


def _labels_of(store: Store) -> pd.Series | None:
    """The phenotypes' labels by name, if their file of positions has any."""
    labels = store.frame("places", ["phenotype", "label"]).set_index("phenotype")["label"]
    return labels[labels != ""] if labels.ne("").any() else None


class Job:
    """One Snakemake job. Each property opens the rule's input or output of the same name."""

    def __init__(self, snakemake: Any, output: Any) -> None:
        self.input, self.output, self.params = snakemake.input, output, snakemake.params
        self.wildcards, self.threads = snakemake.wildcards, snakemake.threads

    @cached_property
    def tables(self) -> Tables:
        places = self.stores("places") if "places" in self.input.keys() else []  # noqa: SIM118
        return Tables(dict(self.output), _labels_of(places[0]) if places else None)

    @cached_property
    def cohort(self) -> Cohort:
        return Cohort(self.input.cohort, self.threads)

    @cached_property
    def phenotypes(self) -> Phenotypes:
        return Phenotypes(self.input.phenotypes)

    @property
    def study(self) -> Study:
        return Study(self.cohort, self.phenotypes)

    @property
    def shard(self) -> Shard:
        return Shard(self.output.shard, int(self.wildcards.shard), self.params.shards)

    @property
    def shards(self) -> Shards:
        return Shards(self.input.shards)

    @property
    def exact(self) -> Shards:
        return Shards(self.input.exact)

    def settings(self, kind: Any) -> Any:
        """The rule's settings, converted to the named tuple ``kind``."""
        return typed(kind, self.params.settings)

    def store(self, name: str) -> Store:
        return Store(self.input[name])

    def stores(self, name: str) -> list[Store]:
        return [Store(path) for path in self.input[name]]

    def table(self, name: str) -> pd.DataFrame:
        return read_table(self.input[name])

    @property
    def figures(self) -> dict[str, list[Path]]:
        """The output paths of each figure, by the figure's name."""
        named: dict[str, list[Path]] = {}
        for path in map(Path, self.output.figures):
            named.setdefault(path.stem, []).append(path)
        return named


@contextmanager
def running(snakemake: Any) -> Iterator[Job]:
    """Give a script its `Job`, and publish the job's outputs only if it succeeds.

    Warnings are collected into the output ``warnings``, if the rule has one.
    """
    after_imports()
    params, final = dict(snakemake.params.items()), snakemake.output
    with job_of_run(params["outdir"], final, snakemake.log[0], params) as aside:
        output = type(final)(toclone=final, custom_map=aside.__getitem__)
        with collecting() as said:
            yield Job(snakemake, output)
        if path := output.get("warnings"):
            Path(path).write_text("".join(f"{line}\n" for line in said), "utf-8")
