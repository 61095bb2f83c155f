"""Read a config file, and choose which files a run takes."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from rlskat.errors import InputError
from rlskat.io.text import numbered_lines
from rlskat.run.startup import workflow_root

Config = dict[str, Any]
DEFAULT_FILE = Path("config", "config.yaml")
#: A real config has five levels, and at most a name for each phenotype.
DEEPEST, MOST_VALUES = 30, 1_000_000
_TOO_DEEP = (
    f"is nested more than {DEEPEST} levels deep, and no setting is. Check that it is a config."
)
_CURLY_QUOTES = str.maketrans("‘’“”", "''\"\"")


class _TooLarge(Exception):
    pass


class _Loader(yaml.SafeLoader):
    """A YAML loader that refuses duplicate keys, and files too deep or large to read cheaply.

    PyYAML would silently keep the last of two equal keys.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = 0
        #: The number of values and the depth of each finished node, with its aliases expanded.
        self._extent: dict[yaml.Node, tuple[int, int]] = {}

    def fetch_flow_collection_start(self, kind: Any) -> None:
        if self.flow_level >= DEEPEST:  # the scanner would look ahead through all of them
            raise _TooLarge(_TOO_DEEP)
        super().fetch_flow_collection_start(kind)

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self._depth >= DEEPEST:
            raise _TooLarge(_TOO_DEEP)
        self._depth += 1
        alias, node = self.check_event(yaml.AliasEvent), super().compose_node(parent, index)
        self._depth -= 1
        if alias and node not in self._extent:
            raise _TooLarge("has an alias inside the section that it stands for. Remove it.")
        if not alias:
            items = [] if isinstance(node, yaml.ScalarNode) else node.value
            children = chain(*items) if isinstance(node, yaml.MappingNode) else items
            values, levels = zip((1, 0), *map(self._extent.__getitem__, children), strict=True)
            self._extent[node] = sum(values), 1 + max(levels)
        if self._extent[node][1] > DEEPEST:
            raise _TooLarge(_TOO_DEEP)
        if self._extent[node][0] > MOST_VALUES:
            raise _TooLarge(
                f"holds over {MOST_VALUES:,} values once its aliases (*name) are written out. "
                "Remove the aliases that no setting needs."
            )
        return node

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        earlier = set[str]()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in earlier:
                raise yaml.MarkedYAMLError(
                    None, None, f"'{key.value}' is given twice", key.start_mark
                )
            earlier.add(key.value)
        return super().construct_mapping(node, deep)


def read_config(path: str | Path) -> Config:
    """Read a config file, without defaults. Tabs, curly quotes and other encodings are accepted."""
    lines = dict(numbered_lines(path))
    text = "\n".join(lines.get(j, "").expandtabs(4) for j in range(1, max(lines, default=0) + 1))
    if len(lines) + text.count(",") > MOST_VALUES:  # parsing so many would take a minute
        raise InputError(f"{path}: holds over {MOST_VALUES:,} values. Check that it is a config.")
    try:
        config = yaml.load(text.translate(_CURLY_QUOTES), _Loader)
    except _TooLarge as error:
        raise InputError(f"{path}: {error}") from None
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        where = f"line {mark.line + 1}" if mark else "it"
        raise InputError(f"{path}: {where} is not valid YAML ({problem}). Correct it.") from None
    if not isinstance(config, dict):
        raise InputError(f"{path}: holds no settings. Write them as 'key: value' lines.")
    return config


def merged(base: Config, changes: Config) -> Config:
    """A copy of ``base`` with ``changes`` applied, merging nested sections key by key."""
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both else value
    return result


def chosen_config(given: Config, files: Iterable[str | Path]) -> tuple[Config, list[Path]]:
    """The settings to run with, and the config files that they came from.

    ``given`` has the settings of ``files`` and of --config. The default config file is merged in
    only if the user has named no config file and no data, since it would carry the example's
    settings into their run.
    """
    paths = list(map(Path, files))
    for path in paths:
        read_config(path)  # for what Snakemake's reader lets pass, such as a key given twice
    phenotypes = given.get("phenotypes")
    named = {"genotypes", "simulate"} & set(given) or (
        isinstance(phenotypes, dict) and "file" in phenotypes
    )
    if paths or named:
        return given, paths
    default = DEFAULT_FILE if DEFAULT_FILE.exists() else workflow_root() / DEFAULT_FILE
    return merged(read_config(default), given), [default]
