"""`rlskat check`: read a study's inputs as a run would, quickly, and say what was found."""

from collections.abc import Generator, Iterator
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rlskat.io.codes import MissingCodes
from rlskat.io.formats.converted import write_converted
from rlskat.io.genotypes import Panel, open_panel, open_stream
from rlskat.io.paths import needs_conversion
from rlskat.io.phenotypes import PhenotypeReader
from rlskat.io.sample_table import SampleTable, renamed
from rlskat.io.size import Size
from rlskat.io.variants import Variants
from rlskat.memory import available
from rlskat.qc.ledger import Ledger
from rlskat.run.config import sources
from rlskat.run.job import typed
from rlskat.run.plan import Plan
from rlskat.study.conversion import PhenotypeSettings
from rlskat.study.qc import Settings, design_matrix, filter_genotypes, select_samples
from rlskat.study.set_members import SetSettings, read_members

#: Genotype calls and phenotype values to look at. Beyond that, counts are estimated from a part.
_CALLS, _VALUES = 2e8, 2e7
_CONVERTED_CALLS = 2e7


def check(plan: Plan) -> Iterator[str]:
    """The lines of the summary. Bad input raises the same error as in a run."""
    if plan.config["simulate"] is not None:
        yield "Simulated data: {:,} samples, {:,} SNPs, {:,} phenotypes".format(*plan.size)
    else:
        with TemporaryDirectory() as scratch:
            size = yield from _inputs(plan, Path(scratch))
        plan = Plan(plan.config, map(type, plan.known.values()), size)
    step = plan.largest()
    need = plan.needs(step).mem_mb
    yield (
        f"Memory: the largest step, {step}, needs up to {need / 1e3:.1f} GB; "
        f"this machine has {available() / 1e9:.1f} GB"
    )


def _panel(files: list[str], scratch: Path) -> tuple[Panel, bool]:
    """Also whether it is only the start of files that take long to convert."""
    opened, cut = [], False
    for j, source in enumerate(files):
        if needs_conversion(source):
            stream = open_stream(source)
            most = int(_CONVERTED_CALLS / len(files) / (500 + len(stream.samples))) + 1
            write_converted(stream._replace(records=islice(stream.records, most)), scratch / str(j))
            cut |= next(stream.records, None) is not None
        opened.append(str(scratch / str(j)) if needs_conversion(source) else source)
    return open_panel(opened), cut


def _drops(ledger: Ledger, factor: float = 1.0) -> str:
    steps = [f"{round(count * factor):,} {reason}" for reason, count, _ in ledger.steps if count]
    return ", ".join(steps) or "none"


def _inputs(plan: Plan, scratch: Path) -> Generator[str, None, Size]:
    config = plan.config
    for_qc = typed(Settings, config | {"sources": sources(config, config["genotypes"])})
    panel, cut = _panel(config["genotypes"], scratch) if config["genotypes"] else (None, False)
    kernels, settings = (
        for_qc.sources.kernel_samples(),
        typed(PhenotypeSettings, config["phenotypes"]),
    )
    everyone = kernels[0] if panel is None else panel.samples
    total = 0 if panel is None else plan.size.snps if cut else len(panel.snps)
    if panel is not None:
        yield f"Genotypes: {len(everyone):,} samples, {'about ' * cut}{total:,} SNPs"
    for listed in kernels:
        common = listed.overlap(everyone)
        yield f"Kernel {listed.source}: {len(listed):,} samples, {common:,} in common"
    named = renamed(everyone, settings.id_map)
    table = SampleTable(settings.file, named, "phenotypes", settings.decimal)
    layout = "rows" if table.features_in_rows else "columns"
    count = len(table.choose(settings.columns))
    yield (
        f"Phenotypes: {count:,} in {layout}, on {len(table.samples):,} samples, "
        f"{table.samples.overlap(named):,} in common"
    )
    samples, covariates = select_samples(everyone, kernels, table.samples, for_qc)
    if config["covariates"]["file"]:
        design = design_matrix(covariates.iloc[samples.kept], config["covariates"]["file"])
        yield f"Covariates: {', '.join(design.columns[:20])}"
    if panel is not None:
        stride = int(len(everyone) * len(panel.snps) / _CALLS) + 1
        unlisted = dict.fromkeys(("keep_snps", "exclude_snps") * cut)
        quick = for_qc.qc._replace(relatedness=None, **unlisted)
        snps, table_of_snps = filter_genotypes(panel, samples, quick, stride)
        left = round(len(snps.kept) * stride * total / len(panel.snps))
        basis = " (estimated from a part)" * (stride > 1 or cut)
        yield f"SNPs dropped{basis}: {_drops(snps, total / len(panel.snps))}; {left:,} left"
        if plan.uses("set_index") and not cut:
            wanted = config["sets"] | {"sex_codes": bool(for_qc.qc.plink_sex_codes)}
            members = read_members(Variants(table_of_snps), typed(SetSettings, wanted))
            listed_snps, found = members["variant"].notna().sum(), np.sum(members["row"] >= 0)
            sets = members["set"].nunique()
            yield f"Sets: {sets:,}, listing {listed_snps:,} SNPs, {found:,} found"
    later = " before relatives are removed" * (config["qc"]["relatedness"] is not None)
    yield f"Samples dropped: {_drops(samples)}; {len(samples.kept):,} left{later}"

    if len(table.samples) * len(table.names) <= _VALUES:
        reader = PhenotypeReader(
            table, settings.columns, table.samples.rows_of(named)[samples.kept]
        )
        codes = MissingCodes(table.path, "phenotypes", settings.missing_codes, settings.type)
        gaps = 0
        for which, values in reader.blocks(scratch):
            codes.apply(values, np.array(reader.names, dtype=object)[which])
            gaps += int(np.isnan(values).any(axis=1).sum())
        codes.report()
        yield f"Phenotypes with missing values: {gaps:,}"
    return Size(len(samples.kept), total, count)
