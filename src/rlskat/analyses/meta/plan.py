"""Check the cohorts' files, and list the phenotypes, sets and masks that the shards test."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from rlskat.analyses.meta.cohorts import (
    check_headers,
    compare_cohorts,
    open_cohorts,
    warn_of_scales,
)
from rlskat.analyses.meta.matching import LABELS
from rlskat.core.arrays import Floats
from rlskat.core.frames import TEXT
from rlskat.errors import Problems, some
from rlskat.io.annotations.set_files import read_masks
from rlskat.io.annotations.snp_lists import read_weights
from rlskat.io.annotations.variants import Variants
from rlskat.io.stores.cohort_scores import ScoreFile
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.study.phenotypes.stored import choose


class Settings(NamedTuple):
    cohorts: dict[str, str]
    phenotypes: str | list[str]
    masks: str | list[str]
    weights: str
    genome_build: str | None


def plan_meta(settings: Settings, path: str) -> str:
    """Store the plan, and return a line that describes it."""
    files = open_cohorts(settings.cohorts)
    names = np.array(list(files), dtype=object)
    files = {name: files[name] for name in names[choose(names, settings.phenotypes, "sets")]}
    problems, sizes, firsts = Problems(), pd.Series(dtype=float), dict[str, ScoreFile]()
    for name, own in files.items():
        with problems.noted():
            check_headers(name, own, settings.genome_build)
        firsts = own | firsts
        for listed in (file.sets()["size"] for file in own.values()):
            sizes = pd.concat([sizes, listed]).groupby(level=0, sort=False).max()
    problems.stop()
    warn_of_scales(files)
    for name, own in {tuple(own): (name, own) for name, own in reversed(files.items())}.values():
        compare_cohorts(name, own, sizes.index)
    masks = _masks(settings, firsts)
    with Store.create(path) as store:
        store.meta["files"] = {
            k: {c: str(f.path) for c, f in own.items()} for k, own in files.items()
        }
        store.meta |= {"cohorts": list(settings.cohorts), "masks": masks}
        store.save(sets=pd.DataFrame({"set": sizes.index.astype(TEXT), "size": sizes.to_numpy()}))
        if settings.weights not in ("uniform", "beta", "listed"):
            known: dict[str, tuple[pa.Table, Floats]] = {}
            for j, own in enumerate(files.values()):
                for k, (cohort, file) in enumerate(own.items()):
                    labels = pa.concat_tables(file.groups(LABELS[1:]))
                    if cohort not in known or not known[cohort][0].equals(labels):
                        known[cohort] = labels, _weights(settings.weights, labels)
                    store.save(**{f"weights{j}_{k}": known[cohort][1]})
    return f"Meta-analysis: cohorts {len(firsts):,}, phenotypes {len(files):,}, sets {len(sizes):,}"


def _weights(path: str, labels: pa.Table) -> Floats:
    snps = labels.to_pandas().rename(columns={"effect_allele": "a1", "other_allele": "a2"})
    return read_weights(path, Variants(snps))


def _masks(settings: Settings, files: dict[str, ScoreFile]) -> dict[str, list[str]]:
    """Each mask's categories. Raises `InputError` if a cohort lacks what the settings need."""
    known, problems = set[str](), Problems()
    wanted = ["category"] * bool(settings.masks) + ["weight"] * (settings.weights == "listed")
    for cohort, file in files.items():
        there = set[str]()
        for table in file.groups(wanted) if wanted else ():
            there |= {name for name in wanted if table[name].null_count < len(table)}
            for text in (
                table["category"].unique().drop_null().to_pylist() if settings.masks else ()
            ):
                known.update(text.split(";"))
        for name in (name for name in wanted if name not in there):
            problems.append(
                f"sets.{'masks' if name == 'category' else 'weights'} needs each variant's {name}, "
                f"which the scores of {cohort} lack. Write them with a SAIGE group file, or with "
                "regenie's sets.annotations, that has it."
            )
    problems.stop()
    masks = read_masks(settings.masks) if settings.masks else {}
    if unknown := [name for mask in masks.values() for name in mask if name not in known]:
        log.warning(
            f"sets.masks: no variant is annotated {some(unknown)}; there are "
            f"{some(sorted(known), 8)}."
        )
    return masks
