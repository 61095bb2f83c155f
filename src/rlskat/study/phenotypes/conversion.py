"""Convert the phenotype file once to a store on disk, from which jobs read single phenotypes."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from rlskat.core.arrays import Bools, Floats, Ints, Texts, blocks
from rlskat.core.data import phenotypes as shapes
from rlskat.core.data.covariates import covariate_basis
from rlskat.core.data.phenotypes import case_control, missing_patterns
from rlskat.core.threads import ordered_map
from rlskat.errors import InputError, Problems, counted, some
from rlskat.io.paths import listed
from rlskat.io.samples.name_lists import listed_names
from rlskat.io.samples.outcomes import Outcomes
from rlskat.io.samples.phenotypes import PhenotypeReader
from rlskat.io.samples.table import SampleTable, TableSettings
from rlskat.io.stores.store import Store
from rlskat.io.tables.missing_codes import MissingCodes
from rlskat.messages import log, read_as
from rlskat.study.cohort.stored import Cohort

#: Warn when at least this share of the phenotypes is far from normal, or heavily tied.
_MANY = 0.05


class PhenotypeSettings(NamedTuple):
    file: str
    columns: str | list[str]
    exclude: str | list[str]
    case: str | list[str] | None
    min_samples: int
    max_tied: float
    transform: str
    type: str
    missing_codes: list[float] | None
    id_column: list[str]
    id_map: str | None
    decimal: str
    not_ids: list[str]
    repeated: bool = False


def open_phenotypes(cohort: Cohort, settings: PhenotypeSettings) -> PhenotypeReader:
    """A reader of the chosen phenotypes, aligned to the analysis samples."""
    how = TableSettings(
        settings.id_column, settings.id_map, settings.decimal, settings.not_ids, settings.repeated
    )
    table = SampleTable(settings.file, cohort.everyone, "phenotypes", how)
    if (rows := cohort.records.lines) is None:
        rows = table.rows_of(cohort.everyone)[cohort.rows]
    wanted, exclude = (
        listed_names(names, table.names, required) if isinstance(names, str) else names
        for names, required in ((settings.columns, True), (settings.exclude, False))
    )
    outcomes = Outcomes(settings.file, listed(settings.case))
    return PhenotypeReader(table, wanted, rows, exclude, outcomes, settings.type == "auto")


def convert_phenotypes(
    cohort: Cohort, settings: PhenotypeSettings, out: str, values_too: bool = True
) -> None:
    """Read, filter and transform the phenotypes, and write them to the store ``out``.

    Without ``values_too``, only their descriptions are written, which takes little disk space.
    """
    if not cohort.repeated:
        _convert(cohort, settings, out, values_too)
        return
    with Store.create(out) as store:
        _convert(cohort, settings, str(store.path / "records"), True)
        _average(Store(store.path / "records"), cohort.records.owners, store)


def _average(records: Store, owners: Ints, store: Store) -> None:
    """Store each sample's mean of its records, which says who has a phenotype."""
    count, starts = records.meta["count"], np.flatnonzero(np.diff(owners, prepend=-1))
    missing, pattern = np.zeros((2, count), dtype=np.int64)
    with store.row_writer("values", (count, len(starts))) as write, np.errstate(invalid="ignore"):
        for which in (np.arange(count)[part] for part in blocks(count, 4e6 / len(owners))):
            seen = ~np.isnan(values := records.rows("values", which))
            means = np.divide(
                *(np.add.reduceat(np.where(seen, x, 0.0), starts, 1) for x in (values, 1))
            )
            missing[which], pattern[which] = missing_patterns(np.isnan(means))
            write(which, means)
    store.meta["count"] = count
    store.save(missing=missing, pattern=pattern, binary=np.zeros(count, dtype=bool))
    store.save(names=records.array("names"), withheld=records.array("withheld"))


def _convert(cohort: Cohort, settings: PhenotypeSettings, out: str, values_too: bool) -> None:
    path, reader = settings.file, open_phenotypes(cohort, settings)
    n = len(covariates := cohort.records.covariates)
    # Do not infer case status for phenotypes in rows: a gene's counts may be 0, 1 and 2, and
    # PLINK's case status never comes as a row.
    rows = reader.table.features_in_rows
    kind = "continuous" if rows and settings.type == "auto" else settings.type
    codes = MissingCodes(path, "phenotypes", settings.missing_codes, kind)
    names = np.array(reader.names, dtype=object)
    withheld, counters = np.full(len(names), "", dtype=object), list[str]()
    missing, pattern = np.zeros((2, len(names)), dtype=np.int64)
    binary, notes = np.zeros(len(names), dtype=bool), np.full(len(names), None)
    tied, copied = list[str](), list[str]()
    basis = covariate_basis(covariates)[0]

    def prepared(block: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
        which, values = block
        continuous = np.isin(reader.kinds[which], ["continuous", "covariate"])
        codes.apply(values, names[which], continuous | (reader.kinds[which] == "numbers"))
        if cohort.repeated:
            copied.extend(names[which][_keep_one_copy(values, cohort.records.owners)])
        missing[which], pattern[which] = missing_patterns(np.isnan(values))
        withheld[which] = _filtered(values, n - missing[which], settings)
        if not rows and not settings.columns:
            counters.extend(names[which][_like_ids(values, reader.file_order)])
        if settings.type != "continuous":
            binary[which] = case_control(values, ~continuous)
        if settings.transform == "rank_normal_residuals":
            tied.extend(names[which][~binary[which] & shapes.much_tied(values)])
        return block

    def transformed(block: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
        (which, values), ranked = block, ~binary[block[0]]
        if settings.transform == "rank_normal":
            values[ranked] = shapes.rank_normal(values[ranked])
        elif settings.transform == "rank_normal_residuals":
            values[ranked] = shapes.rank_normal_residuals(values[ranked], covariates)
        notes[which] = _shapes(values, n - missing[which], basis)
        return block

    with Store.create(out) as store:
        with store.row_writer("values", (len(names), n)) as write, threadpool_limits(1):
            read = map(prepared, reader.blocks(store.path, cohort.threads))
            for which, values in ordered_map(transformed, read, cohort.threads):
                if values_too:
                    write(which, values)
        problems = Problems()
        for report in (reader.report, codes.report):
            with problems.noted():
                report()
        problems.stop()
        withheld[reader.wordy], withheld[reader.excluded] = "not_numeric", "excluded"
        if reader.wordy.all():
            raise InputError(
                f"{path}: {some(names)} holds text, not numbers. Code the phenotypes as numbers, "
                "or as two words, and check phenotypes.columns."
            )
        store.meta["count"] = len(names)
        store.save(names=names, missing=missing, pattern=pattern, binary=binary, withheld=withheld)
    read_as(path, describe(names, n - missing, withheld, rows))
    if copied:
        log.warning(
            f"{path}: {some(copied)} never differs between the records of an individual, so it was "
            "taken as measured once, and only the first of them counts."
        )
    if counters:
        log.warning(
            f"{path}: {some(counters)} is tested as a phenotype, but holds whole numbers that only "
            "rise, as IDs and row numbers do. If it is none, add it to phenotypes.exclude."
        )
    if tied and covariates.size:
        log.warning(
            f"{len(tied):,} phenotypes, such as {some(tied)}, have one value in over 5% of their "
            "samples. They were ranked as they are: ranking their residuals would order the tied "
            "samples by their covariates, and make false hits."
        )
    shaped = ~binary & (withheld == "")
    _warn_of_shapes(names[shaped], notes[shaped], settings.transform)


def _keep_one_copy(values: Floats, owners: Ints) -> Bools:
    """Flag the phenotypes that are only copied to each individual's rows, and blank the copies."""
    found = np.zeros(len(values), dtype=bool)
    for j, row in enumerate(values):
        seen = np.flatnonzero(~np.isnan(row))
        again, same = (np.equal(x[seen[1:]], x[seen[:-1]]) for x in (owners, row))
        if again.any() and same[again].all() and len(np.unique(row[seen[1:][again]])) > 1:
            found[j], row[seen[1:][again]] = True, np.nan
    return found


def spread_of(sizes: Ints, withheld: Texts) -> str:
    """The range and median of the sample sizes as text, for numeric phenotypes not excluded."""
    told = sizes[~np.isin(withheld, ["excluded", "not_numeric"])]
    low, middle, high = np.quantile(told if len(told) else 0, [0, 0.5, 1], method="lower")
    return f"{low:,}" if low == high else f"{low:,} to {high:,}, median {middle:,}"


def describe(names: Texts, sizes: Ints, withheld: Texts, rows: bool) -> str:
    """A one-line summary of the phenotypes: their number, names, exclusions and sample sizes."""
    counts = "".join(f", {n:,} {status}" for status, n in Counter(withheld[withheld != ""]).items())
    where = "rows" if rows else "columns"
    found = counted(len(names), "phenotype")
    return f"{found} in {where} ({some(names, 6)}){counts}, with n = {spread_of(sizes, withheld)}"


def _filtered(values: Floats, size: Ints, settings: PhenotypeSettings) -> Texts:
    """The filter that each phenotype (row) fails: too_few_samples, too_tied, or '' for none."""
    status = np.full(len(values), "", dtype=object)
    if settings.max_tied < 1:
        status[shapes.tied_beyond(values, np.floor(settings.max_tied * size + 1e-9))] = "too_tied"
    status[size < settings.min_samples] = "too_few_samples"
    return status


def _like_ids(values: Floats, order: Ints) -> Bools:
    """Whether each phenotype looks like an ID: whole numbers that always rise in file order."""
    rising = np.all(np.diff(values[:, order[:20]], axis=1) > 0, axis=1) & (len(order) > 9)
    rows = values[rising][:, order]
    rising[rising] = np.all(np.diff(rows, axis=1) > 0, axis=1) & np.all(
        np.floor(rows) == rows, axis=1
    )
    return rising


def _shapes(values: Floats, size: Ints, basis: Floats) -> Texts:
    left, gappy = shapes.filled_residuals(values, basis), size < values.shape[1]
    left.values[gappy] = residual = left.values[gappy] * ~np.isnan(values[gappy])
    left.rss[gappy] = np.vecdot(residual, residual)
    notes = shapes.shape_notes(values, left.values, left.rss, np.maximum(size, 1))
    return np.where((left.status == "ok") & (size > 4), notes, np.array(None))


def _warn_of_shapes(names: Texts, notes: Texts, transform: str) -> None:
    cures = {
        "none": " In heritability and components it does not rank by itself, and setting "
        "phenotypes.transform to rank_normal_residuals may give it more power.",
        "rank_normal": " If they have few ties, the transform rank_normal_residuals may mend that.",
    }
    ties = (
        " Ranks cannot mend ties; phenotypes.max_tied leaves out those that are mostly one value."
    )
    kinds = (
        ("non_normal", "far from normal", cures.get(transform, "")),
        ("ties", "heavily tied", ties),
    )
    for note, what, advice in kinds:
        if len(odd := names[notes == note]) >= max(_MANY * len(names), 1):
            log.warning(
                f"{len(odd):,} of {counted(len(names), 'continuous phenotype')} "
                f"{'is' if len(odd) == 1 else 'are'} {what}: {some(odd)}. There p can be far too "
                f"small, so report p_robust where there is one.{advice}"
            )
