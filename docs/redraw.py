"""Redraw the figures of the README and the tutorial: `python docs/redraw.py`."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

DOCS = Path(__file__).parent


def studies() -> dict[str, str]:
    """The text of each of the tutorial's studies, by its heading."""
    sections = (DOCS / "tutorial.md").read_text().split("\n## ")[1:]
    return {section.partition("\n")[0]: section for section in sections}


def shell(commands: str, folder: Path) -> str:
    """What these commands print, run with this Python's rlskat."""
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", commands],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stdout[-2000:])
    return done.stdout


def follow(study: str, folder: Path) -> str:
    """What the commands of a study print."""
    return shell("\n".join(re.findall("```sh\n(.*?)```", study, re.S)), folder)


def main() -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for study in studies().values():
            follow(study, folder)
            (made,), (shown,) = re.findall(r"`(\S+png)`", study), re.findall(r"\((\S+png)\)", study)
            shutil.copy(folder / made, DOCS / shown)
        shell("rlskat init . && rlskat run results/heritability/qq.png", folder)
        shutil.copy(folder / "results/heritability/qq.png", DOCS / "figures/example_qq.png")


if __name__ == "__main__":
    main()
