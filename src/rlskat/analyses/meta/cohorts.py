"""The cohorts' files of scores, and the checks that they may be pooled."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from rlskat.analyses.meta.matching import Matches
from rlskat.core.arrays import Ints
from rlskat.core.data.builds import build_name, same_build
from rlskat.errors import InputError, Problems, counted, some
from rlskat.io.paths import score_files
from rlskat.io.stores.cohort_scores import ScoreFile
from rlskat.messages import log, read_as

#: Each phenotype's file in each cohort that has it.
Files = dict[str, dict[str, ScoreFile]]
#: So many variants of a cohort are compared with the others' before any test.
_COMPARED = 50_000


def open_cohorts(folders: Mapping[str, str]) -> Files:
    """Open every file, and raise `InputError` unless their headers allow pooling."""
    found, problems = dict[str, dict[str, ScoreFile]](), Problems()
    for cohort, folder in folders.items():
        for path in score_files(folder):
            with problems.noted():
                header = (file := ScoreFile(path)).header
                if cohort in (own := found.setdefault(header.phenotype, {})):
                    raise InputError(
                        f"{path}: has the scores of '{header.phenotype}', as {own[cohort].path} "
                        "has. Keep one file of each phenotype in a cohort's folder."
                    )
                own[cohort] = file
                cases = "" if header.cases is None else f" with {counted(header.cases, 'case')}"
                read_as(path, f"the scores of {header.phenotype} in {header.n:,} samples{cases}")
    problems.stop()
    if len(folders) > 1 and all(len(own) == 1 for own in found.values()):
        raise InputError(
            f"meta.cohorts: no phenotype is in two cohorts; there are {some(found, 6)}. They are "
            "matched by name, so give a trait the same name in each cohort's phenotype file."
        )
    if partial := [name for name, own in found.items() if len(own) < len(folders)]:
        log.warning(
            f"meta.cohorts: some cohorts lack {counted(len(partial), 'phenotype')}, such as "
            f"{some(partial)}. Each is tested in those that have it; see meta/cohorts.tsv."
        )
    return found


def check_headers(name: str, files: Mapping[str, ScoreFile], build: str | None) -> None:
    """Raise `InputError` if one phenotype's files differ in kind of trait or in build."""
    for (one, first), (other, second) in combinations(files.items(), 2):
        a, b = first.header, second.header
        if (a.cases is None) != (b.cases is None):
            binary, linear = (other, one) if a.cases is None else (one, other)
            raise InputError(
                f"meta.cohorts: '{name}' is binary in {binary} and continuous in {linear}. Code it "
                "alike in both, and write the scores again."
            )
        for own, theirs in ((a, b), (b, a)):
            if own.genome_build and _rules_out(
                theirs.genome_build, theirs.excluded_builds, own.genome_build
            ):
                raise _other_build(one, other, f"one is on {own.genome_build}, and the other not")
        if len({*a.excluded_builds, *b.excluded_builds}) == 3:
            raise _other_build(one, other, "their positions fit no one human build")
    for cohort, file in files.items():
        if build and _rules_out(
            file.header.genome_build, file.header.excluded_builds, build_name(build)
        ):
            raise InputError(
                f"genome_build is {build}, but the scores of {cohort} are not on it. Correct it."
            )


def _rules_out(declared: str | None, excluded: Sequence[str], build: str) -> bool:
    return not same_build(declared, build) if declared else build in excluded


def _other_build(one: str, other: str, sign: str) -> InputError:
    return InputError(
        f"meta.cohorts: {one} and {other} are on different genome builds: {sign}. Lift the "
        "genotypes of one over, and write its scores again."
    )


def warn_of_scales(files: Files) -> None:
    """Warn of traits whose cohorts seem to have measured them in different units."""
    differing = {}
    for name, own in files.items():
        if len(ways := {one.header.transform: cohort for cohort, one in own.items()}) > 1:
            log.warning(
                f"meta.cohorts: phenotypes.transform of '{name}' was "
                f"{' and '.join(f'{way} in {cohort}' for way, cohort in ways.items())}, so its "
                "effects are not in one unit. Write all cohorts' scores with the same."
            )
            break
    for name, own in files.items():
        sds = {cohort: one.header.sd for cohort, one in own.items() if one.header.sd}
        if sds and max(sds.values()) > 2 * min(sds.values()):
            low, high = (pick(sds, key=sds.__getitem__) for pick in (min, max))
            differing[name] = f"{sds[low]:.3g} in {low} and {sds[high]:.3g} in {high}"
    for name, how in list(differing.items())[:1]:
        more = f", and likewise for {len(differing) - 1:,} more" * (len(differing) > 1)
        log.warning(
            f"meta.cohorts: the residual SD of '{name}' is {how}{more}. Cohorts are weighted by "
            "their precision in the trait's own unit. If the units differ, convert them, or set "
            "phenotypes.transform to rank_normal in every cohort."
        )


class Batch(NamedTuple):
    """Some sets' rows in each cohort's file, the indices of those rows, and the sets' sizes."""

    tables: list[pa.Table]
    rows: list[Ints]
    sizes: list[Ints]
    matches: Matches


class TraitFiles:
    """One phenotype's files, with the place in each of them of the sets with these ``names``."""

    def __init__(self, files: Sequence[ScoreFile], names: Sequence[str] | pd.Index) -> None:
        self.files = files
        places = [file.sets().reindex(names, fill_value=0) for file in files]
        self._starts, self.sizes = (
            np.array([one[name] for one in places], dtype=int) for name in ("start", "size")
        )

    def read(self, genes: Ints) -> Batch:
        """The sets with these indices. Within the batch they are numbered from 0."""
        sizes = list(self.sizes[:, genes])
        rows = [
            np.repeat(starts[genes] - np.cumsum(own) + own, own) + np.arange(own.sum())
            for starts, own in zip(self._starts, sizes, strict=True)
        ]
        tables = [file.take(own) for file, own in zip(self.files, rows, strict=True)]
        owners = [np.repeat(np.arange(len(genes)), own) for own in sizes]
        samples = [file.header.samples for file in self.files]
        return Batch(tables, rows, sizes, Matches(tables, owners, samples))


def compare_cohorts(name: str, files: Mapping[str, ScoreFile], sets: pd.Index) -> None:
    """Compare some variants of each pair of cohorts, for another build or the same samples."""
    trait = TraitFiles(list(files.values()), sets)
    shared = np.flatnonzero(np.count_nonzero(trait.sizes, axis=0) > 1)
    sizes = trait.sizes[:, shared].max(axis=0, initial=0)
    # Those at both ends, as builds may agree at the start of a chromosome.
    ends = np.minimum(np.cumsum(sizes), np.cumsum(sizes[::-1])[::-1]) - sizes < _COMPARED / 2
    batch = trait.read(shared[ends])
    columns = ["set", "snp", "position", "score_robust", "variance_robust", "mac"]
    frames = {}
    for j, (cohort, table) in enumerate(zip(files, batch.tables, strict=True)):
        own = batch.matches.cohort == j
        rows = table.select(columns).to_pandas().assign(variant=batch.matches.variant[own])
        z = batch.matches.sign[own] * rows["score_robust"] / np.sqrt(rows["variance_robust"])
        frames[cohort] = rows.assign(z=z)
    for (one, first), (other, second) in combinations(frames.items(), 2):
        both = first.merge(second, on="variant")
        _require_one_build(one, other, first, second, len(both))
        _require_other_samples(name, one, other, both.dropna(subset=["z_x", "z_y"]))


def _require_one_build(
    one: str, other: str, first: pd.DataFrame, second: pd.DataFrame, matched: int
) -> None:
    named = (rows[rows["snp"].str.match(r"rs\d+$")] for rows in (first, second))
    same = pd.merge(*(rows.drop_duplicates("snp") for rows in named), on="snp")
    if len(moved := same[same["position_x"] != same["position_y"]]) > max(len(same) / 2, 2):
        snp, here, there = moved.iloc[0][["snp", "position_x", "position_y"]]
        raise _other_build(
            one, other, f"{snp} is at {here:,} and at {there:,}, and most others move"
        )
    spans = (
        rows.groupby("set")["position"].agg(["min", "max", "size"]) for rows in (first, second)
    )
    both = pd.merge(*(span[span["size"] >= 5] for span in spans), on="set")
    apart = (both["max_x"] < both["min_y"]) | (both["max_y"] < both["min_x"])
    if apart.sum() > max(len(both) / 2, 1):
        raise _other_build(one, other, f"most sets, such as {both.index[apart][0]}, do not overlap")
    if not matched and len(both):
        ids = pd.merge(*(rows[rows["snp"] != "."] for rows in (first, second)), on=["set", "snp"])
        if 2 * np.sum(ids["position_x"] != ids["position_y"]) > min(len(first), len(second)):
            raise _other_build(one, other, "variants with the same IDs have other positions")
    if not matched:
        log.warning(
            f"meta.cohorts: {one} and {other} have no variant in common, among those compared. "
            "Check that they have the same build, chromosome names and names of sets."
        )


def _require_other_samples(name: str, one: str, other: str, both: pd.DataFrame) -> None:
    """Independent cohorts' null scores do not correlate. Those of the same samples do in full."""
    x, y = both["z_x"].to_numpy(), both["z_y"].to_numpy()
    if not len(both) or not x.any() or not y.any():
        return
    r = x @ y / np.linalg.norm(x) / np.linalg.norm(y)
    counts = np.isclose(both["mac_x"], both["mac_y"]).mean()
    if counts > 0.9 and (r > 0.8 if len(both) >= 30 else np.allclose(x, y, rtol=1e-6)):
        raise InputError(
            f"meta.cohorts: {one} and {other} have the same allele counts and scores for '{name}', "
            "so they are one cohort given twice. Remove one."
        )
    # A set with an effect adds no more than any other.
    own = (
        pd.DataFrame({"xy": x * y, "xx": x * x, "yy": y * y})
        .groupby(both["set_x"].to_numpy())
        .sum()
    )
    each = own["xy"] / np.sqrt(own["xx"] * own["yy"])
    weak = each[(own[["xx", "yy"]].min(axis=1) > 1)]
    if len(weak) >= 20 and r > 0.2 and weak.mean() > 0.15 + 4 * weak.sem():
        log.warning(
            f"meta.cohorts: the scores of {one} and {other} for '{name}' correlate at {r:.2f}. If "
            "they share samples or relatives, the pooled p-values are too small: leave those out "
            "of one cohort. A polygenic trait in very large cohorts does that too."
        )
