"""What `rlskat check` tries of the meta-analysis."""

from pathlib import Path

from rlskat.analyses.meta.plan import Settings, plan_meta
from rlskat.run.config_file import Config
from rlskat.run.job import typed


def check_scores(config: Config, scratch: Path) -> str:
    settings = typed(Settings, config | config["sets"] | config["meta"])
    return plan_meta(settings, str(scratch / "meta"))


STEPS_WITHOUT_SAMPLES = (check_scores,)
