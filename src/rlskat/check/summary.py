"""The summary that `rlskat check` prints."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from rlskat.check.analyses import check_analyses, check_own_inputs
from rlskat.check.attempts import Attempts
from rlskat.check.cohort import CohortCheck
from rlskat.errors import InputError
from rlskat.memory import available
from rlskat.messages import collecting, sort_out, spoken
from rlskat.report.inputs import readings_of
from rlskat.run.config_file import Config
from rlskat.run.plan import Plan
from rlskat.run.size import simulated_size
from rlskat.study.survey import survey


def check(plan: Plan, schema: Config, source: str) -> Iterator[str]:
    """Check a run's inputs, and yield the lines of the summary.

    If there are problems, one `InputError` follows the lines on the inputs, with every message that
    a run would give.
    """
    if plan.config["simulate"] is not None:
        plan = plan.sized(simulated_size(plan.config))
        yield "Simulated data: {:,} samples, {:,} SNPs, {:,} phenotypes".format(*plan.size)
    else:
        with suppress(InputError, OSError):  # the stages tried below report the error
            if plan.has_samples:
                plan = plan.sized(survey(plan.config, plan.uses("set_index")))
        with TemporaryDirectory() as scratch, collecting() as said:
            trial = Attempts(plan.config, schema, Path(scratch), source)
            summary = list(_stages(trial, plan))
        readings, warnings = sort_out(said)
        table = readings_of(plan.config, schema, readings, complete=not trial.problems)
        yield from (f"{row.file}: {row.read_as}" for row in table.itertuples())
        yield from summary
        yield from (f"Warning: {warning}" for warning in warnings)
        trial.problems.stop()
    if plan.matrix_free:
        yield "Kernel: matrix_free, by passes over the genotypes"
    for one in (one for one in plan.analyses if one.matrix_free):
        how = "block by block" if one.background == "kernel" else "by passes over the genotypes"
        jobs = {"fit_background": one.fit_shards, f"exact_{one.name}": one.fit_shards}
        jobs |= {"find_relatives": 1, f"test_{one.name}": one.shards}
        seconds = sum(count * plan.likely(rule)[0] for rule, count in jobs.items())
        yield f"Background of {one.name}: matrix_free, {how}; about {spoken(seconds)} of one core"
    step = plan.largest()
    yield (
        f"Memory: the largest step, {step}, needs up to {plan.needs(step).mem_mb / 1e3:.1f} GB; "
        f"this machine has {available() / 1e9:.1f} GB"
    )


def _stages(trial: Attempts, plan: Plan) -> Iterator[str]:
    yield from check_own_inputs(trial, plan)
    if not plan.has_samples:
        return
    if (cohort := (qc := CohortCheck(trial)).run()) is None:
        yield "The other inputs are matched to these samples, so they could not be checked."
        return
    yield from qc.summary
    yield from check_analyses(trial, plan, cohort, bool(qc.phenotyped))
