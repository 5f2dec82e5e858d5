"""Writes the table of settings and the schema: `python -m aerolign.cli.manual config`."""

import json
import sys
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from aerolign.io.atomic import write_text
from aerolign.settings.base import Group
from aerolign.settings.config import fields_of
from aerolign.settings.root import PAPER, UNREPAIRED, RunSettings, Settings

_TABLE_START = "<!-- `make format` writes the rest from src/aerolign/settings. -->\n"
_BOUNDS = {"gt": ">", "ge": "≥", "le": "≤"}


def generated_files(folder: Path) -> dict[Path, str]:
    """Generate the texts of README.md and schema.json in the config `folder`, by path."""
    introduction = (folder / "README.md").read_text(encoding="utf-8").partition(_TABLE_START)[0]
    return {
        folder / "README.md": introduction + _TABLE_START + _table(),
        folder / "schema.json": json.dumps(_schema(), ensure_ascii=False) + "\n",
    }


def _table() -> str:
    lines = ["", "| Key | Default | Meaning |", "|---|---|---|"]
    for group in (RunSettings, Settings):
        lines += [
            f"| `{key}` | {_default(key, field)} | {field.description}{_allowed(field)} |"
            for key, field in fields_of(group)
            if field.description
        ]
    return "\n".join(lines) + "\n"


def _default(key: str, field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    group, _, name = key.partition(".")
    values = {"": field.default}
    for label, preset in (("paper ", PAPER), ("literal ", UNREPAIRED)):
        if preset.get(group, {}).get(name, field.default) != field.default:
            values[label] = preset[group][name]
    texts = (f"{label}`{json.dumps(value)}`" for label, value in values.items())
    return "; ".join(texts).replace('"', "")


def _allowed(field: FieldInfo) -> str:
    kinds = (field.annotation, *get_args(field.annotation))
    words = [
        f"`{word}`" for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)
    ]
    words += [
        f"{sign} {getattr(limit, name):g}"
        for limit in field.metadata
        for name, sign in _BOUNDS.items()
        if hasattr(limit, name)
    ]
    return f" ({', '.join(words)})" if words else ""


def _schema() -> dict[str, Any]:
    """For editors. The settings of a dataset may also stand at the top."""

    def properties(group: type[Group]) -> dict[str, Any]:
        return dict(group.model_json_schema()["properties"])

    schema = Settings.model_json_schema()
    dataset = {"properties": properties(Settings), "additionalProperties": False}
    for key in ("lidar", "image"):
        short = [{"type": "string"}, {"type": "array"}]
        dataset["properties"][key] = {"anyOf": [schema["properties"][key], *short]}  # type: ignore[index]
    own = properties(RunSettings)
    own["datasets"]["additionalProperties"] = {"$ref": "#/$defs/Dataset"}
    return {
        "$defs": schema["$defs"] | {"Dataset": dataset},
        "allOf": [{"properties": own}, {"properties": dataset["properties"]}],
        "propertyNames": {"enum": [*own, *schema["properties"]]},
    }


if __name__ == "__main__":
    for path, text in generated_files(Path(sys.argv[1])).items():
        write_text(path, text)
