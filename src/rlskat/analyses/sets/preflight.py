"""What `rlskat check` tries of this analysis' own settings."""

from rlskat.study.preflight import PreflightState, require_environment


def environment(found: PreflightState) -> None:
    require_environment(found, "sets")


STEPS = (environment,)
