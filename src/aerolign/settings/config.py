"""From the text of a config to validated settings, or to a message that names the key."""

import difflib
from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple, TypeVar, get_args

import yaml
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from aerolign.errors import InputError
from aerolign.settings.base import Group
from aerolign.settings.root import RunSettings, Settings, expanded, merged

G = TypeVar("G", bound=Group)
_LONGEST_NAME = 60  # as percent codes, with a suffix, it still fits a file name


class Config(NamedTuple):
    """A whole config, checked."""

    run: RunSettings
    given: dict[str, dict[str, Any]]  # each dataset's keys over the shared ones, before the preset
    datasets: dict[str, Settings]


def parse_config(config: dict[str, Any]) -> Config:
    """Validate a whole config. Raises InputError, naming each bad key.

    Keys beside `datasets` are defaults for each dataset. Without it, they are the one dataset.
    """
    own = {key: value for key, value in config.items() if key in RunSettings.model_fields}
    shared = expanded({key: value for key, value in config.items() if key not in own})
    if isinstance(own.get("datasets"), dict):  # YAML reads a name such as 2024 as a number
        own["datasets"] = {str(name): keys or {} for name, keys in own["datasets"].items()}
    run = validated(RunSettings, own)
    given = {
        name: merged(shared, expanded(keys))
        for name, keys in (run.datasets or {"scene": {}}).items()
    }
    if run.results_dir is None and len(given) > 1:
        raise InputError("results_dir: null holds one dataset only. Name a folder.")
    if run.results_dir is not None and (not run.results_dir or set(run.results_dir) & set("{}")):
        raise InputError("results_dir: is empty or holds braces. Name another folder.")
    for name in given:
        if not 0 < len(name.encode()) <= _LONGEST_NAME:
            raise InputError(f"datasets: the name {name!r} needs 1 to {_LONGEST_NAME} bytes.")
    for name in set(run.paper_tables) - set(given):
        raise InputError(f"paper_tables: {name!r} is not among the datasets. Check its spelling.")
    datasets = {
        name: validated(Settings, keys, f"Dataset {name!r}: " if run.datasets else "")
        for name, keys in given.items()
    }
    return Config(run, given, datasets)


def validated(group: type[G], given: dict[str, Any], prefix: str = "") -> G:
    """Validate keys as a group of settings.

    Raises InputError, naming each bad key after `prefix`.
    """
    try:
        return group.model_validate(given)
    except ValidationError as error:
        faults = [_explained(fault) for fault in error.errors()]
        raise InputError(prefix + " ".join(faults)) from None


def fields_of(group: type[Group], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yield every dotted key under a group, with its declaration."""
    for name, field in group.model_fields.items():
        yield prefix + name, field
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Group):
                yield from fields_of(kind, f"{prefix}{name}.")


def _explained(fault: Any) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        known = [name for group in (Settings, RunSettings) for name, _ in fields_of(group)]
        close = [name for name in known if name.endswith(f".{fault['loc'][-1]}")]
        close = close or difflib.get_close_matches(key, set(known) - {key}, 1)
        cure = f"Did you mean {close[0]}?" if close else "See config/README.md."
        return f"{key} is not a setting here. {cure}"
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    value = "" if isinstance(fault["input"], dict) else f" (it is {fault['input']!r})"
    return f"{key or 'The dataset'}: {message}{value}."


class _Loader(yaml.SafeLoader):
    """YAML would let the last of two equal keys win in silence."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value if key.value != "<<"]
        for key in keys:
            if keys.count(key) > 1:
                raise yaml.YAMLError(f"{key} is given twice")
        return super().construct_mapping(node, deep)


def parse_yaml(text: str, source: str) -> Any:
    """Parse YAML text. Raises InputError, naming `source`, for bad syntax or a repeated key."""
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(
            f"{source}: is not valid YAML ({' '.join(str(error).split())}). Indent with spaces, "
            "and put paths with backslashes in single quotes."
        ) from None


def assignment(text: str) -> dict[str, Any]:
    """Parse `a.b=1` as `{"a": {"b": 1}}`, with the value as YAML.

    Raises InputError if it has another form.
    """
    key, equals, value = text.partition("=")
    if not equals or not all(key.strip().split(".")):
        raise InputError(f"--set {text}: needs the form key=value, such as method=paper.")
    return nested(key.strip(), parse_yaml(value, f"--set {text}"))


def nested(key: str, value: Any) -> dict[str, Any]:
    """Put a value in nested dictionaries, one for each word of a dotted key."""
    first, _, rest = key.partition(".")
    return {first: nested(rest, value) if rest else value}


def overridden(config: dict[str, Any], *changes: dict[str, Any]) -> dict[str, Any]:
    """Lay each change over the config in turn, and also over the keys of a single dataset."""
    config = dict(expanded(config))
    if isinstance(datasets := config.get("datasets"), dict) and len(datasets) == 1:
        changes = *(keys or {} for keys in config.pop("datasets").values()), *changes
    return reduce(merged, map(expanded, changes), config)
