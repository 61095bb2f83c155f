"""The ``rlskat`` command.

It uses argparse, as a larger parser would slow every start, and `run` hands its options on unread.
"""

import argparse
import logging
import os
import sys
from functools import reduce
from itertools import takewhile
from pathlib import Path

import platformdirs

from rlskat import __version__
from rlskat.analyses.catalogue import ANALYSES
from rlskat.errors import InputError, Problems
from rlskat.messages import PROGRESS, discard_output, log
from rlskat.run.config import complete, missing_files, workflow_root, workflow_schema
from rlskat.run.config_file import DEFAULT_FILE, Config, chosen_config, merged, read_config
from rlskat.run.job import explain, failure
from rlskat.run.outdir.digests import hash_of
from rlskat.run.outdir.ownership import unwritable
from rlskat.run.plan import Plan
from rlskat.terminal.launch import OWN_OUTPUT, launch, refusals


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rlskat", description="Exact variance-component tests for heritability and SNP sets."
    )
    parser.add_argument("--version", action="version", version=f"rlskat {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="start a study folder, ready to run the example")
    init.add_argument("folder", metavar="DIR", type=Path)
    check = commands.add_parser("check", help="read the inputs and say what a run would do")
    check.add_argument("--configfile", "--configfiles", metavar="FILE", type=Path, nargs="+")
    check.add_argument(
        "--config", "-C", metavar="KEY=VALUE", nargs="+", default=[], help="as for run"
    )
    about = f"run the workflow here; takes snakemake's options, such as --cores 4, and {OWN_OUTPUT}"
    commands.add_parser("run", add_help=False, help=about)
    return parser


def init(folder: Path) -> None:
    """Run `rlskat init`: copy the example config and its resources into ``folder``."""
    target = folder / DEFAULT_FILE
    if target.exists():
        raise InputError(f"{target}: exists already, and was left as it is. Choose another folder.")
    root = workflow_root()
    for source in (
        root / DEFAULT_FILE,
        root / "config" / "README.md",
        *root.glob("resources/**/*.*"),
    ):
        if not (copy := folder / source.relative_to(root)).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(source.read_bytes())
    print(f"Wrote {target}. To run the example: cd '{folder}' && rlskat run")


def check(files: list[Path] | None, changes: list[str]) -> None:
    """Run `rlskat check`: print a summary of the inputs, and raise `InputError` for any problems.

    ``files`` and ``changes`` are the values of --configfile and --config.
    """
    from rlskat.check.summary import check as describe

    progress = logging.StreamHandler()
    progress.addFilter(lambda record: record.levelno == PROGRESS)
    log.handlers = [progress]
    log.setLevel(PROGRESS)
    if not files and len(changes) == 1 and "=" not in changes[0]:  # short for --configfile
        files, changes = [Path(changes[0])], []
    files = files or ([] if changes else [DEFAULT_FILE])
    given = reduce(merged, [*(read_config(_existing(path)) for path in files), _parsed(changes)])
    given, read = chosen_config(given, files)
    schema, source = workflow_schema(), ", ".join(map(str, read)) or "config"
    plan = Plan(complete(given, schema, source, files=False), ANALYSES).checked(source)
    problems = Problems()
    with problems.noted():
        for line in describe(plan, schema, source):
            print(line, flush=True)
    outdir = Path(plan.config["outdir"])
    problems += unwritable(outdir)
    # Only the workflow knows its outputs, and it cannot be planned while an input is missing.
    occupied = os.path.lexists(outdir) and not (outdir.is_dir() and not any(outdir.iterdir()))
    if occupied and not any(missing_files(plan.config, schema)):
        options = ["--configfile", *map(str, files)] if files else []
        problems += refusals(
            snakemake_arguments(options + (["--config", *changes] if changes else []))
        )
    problems.stop()


def _parsed(changes: list[str]) -> Config:
    """Parse the KEY=VALUE pairs of --config with Snakemake's parser, so `check` and `run` agree."""
    if not changes:
        return {}
    from snakemake.cli import parse_config

    try:
        return parse_config(changes)
    except ValueError as error:
        raise InputError(
            f"--config {' '.join(changes)}: {error} Write each as key=value."
        ) from None


def _existing(path: Path) -> Path:
    if not path.is_file():
        start = "Run 'rlskat init .' for one, or give --configfile"
        way_out = start if path == DEFAULT_FILE else "Check the path"
        raise InputError(f"{path}: there is no such config file. {way_out}.")
    return path


def snakemake_arguments(given: list[str]) -> list[str]:
    """Snakemake's command line for the options given to `rlskat run`.

    It adds the Snakefile, and `--cores all` unless cores, jobs or a profile are given. It also
    resolves the names of shipped profiles, and checks the config files.
    """
    cut = given.index("--") if "--" in given else len(given)
    root, targets = workflow_root(), given[cut:]
    arguments = [part for word in given[:cut] for part in _split_option(word)]
    for j, option in enumerate(arguments[:-1]):
        value = arguments[j + 1]
        if option == "--profile" and (root / "profiles" / value).is_dir() and not _has_own(value):
            arguments[j + 1] = str(root / "profiles" / value)
        elif option in ("--configfile", "--configfiles"):
            for k, word in enumerate(takewhile(lambda w: w[:1] != "-", arguments[j + 1 :]), j + 1):
                arguments[k] = str(_readable(_existing(Path(word))))
    options = set(arguments)
    elsewhere = "--configfile --configfiles --config -C -d --directory -h --help"
    if options.isdisjoint(elsewhere.split()):
        _existing(DEFAULT_FILE)
    sized = options & {"--cores", "--jobs", "--profile"} or any(
        w.startswith(("-c", "-j")) for w in options
    )
    cores = [] if sized else ["--cores", "all"]
    return [*arguments, "--snakefile", str(root / "Snakefile"), *cores, *targets]


def _has_own(profile: str) -> bool:
    """Whether the user has a profile of this name where Snakemake looks for profiles."""
    folders = platformdirs.PlatformDirs("snakemake", "snakemake")
    homes = (".", folders.user_config_dir, folders.site_config_dir)
    return any(
        any(Path(home, profile).glob("*.yaml")) or Path(home, profile).is_file() for home in homes
    )


def _split_option(word: str) -> list[str]:
    joined = word.startswith(
        ("--configfile=", "--configfiles=", "--profile=", "--cores=", "--jobs=")
    )
    return word.split("=", 1) if joined else [word]


def _readable(path: Path) -> Path:
    """The path of a config file or, if Snakemake would read it differently from `read_config`, of a
    copy in plain UTF-8.
    """
    import yaml

    config = read_config(path)
    try:
        if yaml.safe_load(path.read_text(encoding="utf-8")) == config:
            return path
    except (UnicodeError, yaml.YAMLError):
        pass
    copy = Path(".snakemake", "config", hash_of(str(path))[:8], path.name)
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_text(yaml.safe_dump(config), encoding="utf-8")
    return copy


def main() -> None:
    parser = _parser()
    try:
        if sys.argv[1:2] == ["run"]:
            sys.exit(launch(snakemake_arguments(sys.argv[2:])))
        options = parser.parse_args()
        if options.command == "init":
            init(options.folder)
        else:
            check(options.configfile, options.config)
    except BrokenPipeError:
        discard_output()
    except Exception as error:
        if (message := explain(error)) is None:
            raise
        sys.exit(failure(message))
