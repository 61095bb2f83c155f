"""The ``rlskat`` command."""

import argparse
import logging
import sys
from pathlib import Path

import platformdirs

from rlskat import __version__
from rlskat.analyses.catalogue import ANALYSES
from rlskat.errors import InputError
from rlskat.messages import PROGRESS, discard_output, log
from rlskat.run.config import DEFAULT_FILE, complete, read_config, workflow_root, workflow_schema
from rlskat.run.job import explain, failure
from rlskat.run.plan import Plan
from rlskat.terminal.launch import OWN_OUTPUT, launch


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rlskat", description="Exact variance-component tests for heritability and SNP sets."
    )
    parser.add_argument("--version", action="version", version=f"rlskat {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="start a study folder, ready to run the example")
    init.add_argument("folder", metavar="DIR", type=Path)
    check = commands.add_parser("check", help="read the inputs and say what a run would do")
    check.add_argument("--configfile", metavar="FILE", type=Path, default=DEFAULT_FILE)
    about = f"run the workflow here; takes snakemake's options, such as --cores 4, and {OWN_OUTPUT}"
    commands.add_parser("run", add_help=False, help=about)
    return parser


def init(folder: Path) -> None:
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


def check(path: Path) -> None:
    from rlskat.check import check as describe

    progress = logging.StreamHandler()
    progress.addFilter(lambda record: record.levelno == PROGRESS)
    log.handlers = [progress]
    log.setLevel(PROGRESS)
    schema, source = workflow_schema(), str(path)
    config = complete(read_config(_existing(path)), schema, source, files=False)
    for line in describe(Plan(config, ANALYSES).checked(source), schema, source):
        print(line, flush=True)


def _existing(path: Path) -> Path:
    if not path.is_file():
        start = "Run 'rlskat init .' for one, or give --configfile"
        way_out = start if path == DEFAULT_FILE else "Check the path"
        raise InputError(f"{path}: there is no such config file. {way_out}.")
    return path


def snakemake_arguments(given: list[str]) -> list[str]:
    """The user's options, with the workflow, and with cores if they left them out."""
    cut = given.index("--") if "--" in given else len(given)
    root, targets = workflow_root(), given[cut:]
    arguments = [part for word in given[:cut] for part in _split_option(word)]
    for j, option in enumerate(arguments[:-1]):
        value = arguments[j + 1]
        if option == "--profile" and (root / "profiles" / value).is_dir() and not _has_own(value):
            arguments[j + 1] = str(root / "profiles" / value)
        elif option == "--configfile":
            arguments[j + 1] = str(_readable(_existing(Path(value))))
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
    """Whether it is in one of the places where Snakemake looks for a profile."""
    folders = platformdirs.PlatformDirs("snakemake", "snakemake")
    homes = (".", folders.user_config_dir, folders.site_config_dir)
    return any(
        any(Path(home, profile).glob("*.yaml")) or Path(home, profile).is_file() for home in homes
    )


def _split_option(word: str) -> list[str]:
    joined = word.startswith(("--configfile=", "--profile=", "--cores=", "--jobs="))
    return word.split("=", 1) if joined else [word]


def _readable(path: Path) -> Path:
    """The file or, if Snakemake would not read it as we do, a copy in plain UTF-8."""
    import yaml

    config = read_config(path)
    try:
        if yaml.safe_load(path.read_text(encoding="utf-8")) == config:
            return path
    except (UnicodeError, yaml.YAMLError):
        pass
    copy = Path(".snakemake", "config", path.name)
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
            check(options.configfile)
    except BrokenPipeError:
        discard_output()
    except Exception as error:
        if (message := explain(error)) is None:
            raise
        sys.exit(failure(message))
