"""Write config/README.md from the schema, which holds every key's default and description."""

import json
from pathlib import Path

from rlskat.run.config import load_schema, walk
from rlskat.run.config_file import Config

ROOT = Path(__file__).parents[1]
INTRODUCTION = """# Config

`config.yaml` runs the example. A config of your own needs only `phenotypes.file`, and `genotypes`
or a kernel. An unknown key is an error. Where a list is expected, one value will do.
"""


def table(prefix: str, section: Config) -> list[str]:
    lines = ["| Key | Default | Meaning |", "|---|---|---|"]
    for key, part in walk(section):
        nested = not prefix and "." in key
        if "properties" not in part and not nested:
            choices = part.get("items", part).get("enum", [])
            listed = " One of: " if "enum" in part else " Any of: "
            meaning = part["description"] + (
                listed + ", ".join(f"`{c}`" for c in choices) + "."
            ) * bool(choices)
            default = json.dumps(part["default"]).replace('"', "")
            lines.append(f"| `{prefix}{key}` | `{default}` | {meaning} |")
    return lines


def reference() -> str:
    schema = load_schema(ROOT / "workflow/schemas/config.schema.yaml")
    lines = [INTRODUCTION, *table("", schema)]
    for name, section in schema["properties"].items():
        if "properties" in section:
            lines += ["", f"## {name}", "", section["description"], "", *table(f"{name}.", section)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (ROOT / "config/README.md").write_text(reference(), encoding="utf-8")
