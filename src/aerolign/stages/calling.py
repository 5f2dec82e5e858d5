"""Calls a stage with the values that its signature names, each as the type that it declares.

A rule's inputs, outputs, params, settings and wildcards all go by name, along with the dataset's
`folder`. An input whose argument is no Path arrives as the record that it holds. An argument
`Annotated[T, function]` is made by that function, from the same values. Values that no argument
names only order the jobs or tell Snakemake when to rerun them.
"""

import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any


def module_of(stage: str) -> str:
    """The module of a name such as `prepare.terrain.model_tile_terrain`."""
    return f"aerolign.stages.{stage.rpartition('.')[0]}"


def find(stage: str) -> Callable[..., Any]:
    """The function of such a name."""
    return getattr(import_module(module_of(stage)), stage.rpartition(".")[2])


def call(function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    """An empty list, which is how a rule leaves an input out, gives way to a default."""
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        kind = parameter.annotation
        if hasattr(kind, "__metadata__"):
            arguments[name] = values.get(name) or call(kind.__metadata__[0], values)
        elif parameter.default is parameter.empty or values.get(name):
            arguments[name] = _typed(kind, values[name])
    return function(**arguments)


def _typed(kind: Any, value: Any) -> Any:
    if type(value) is kind or (isinstance(value, Path) and kind is Path):
        return value  # PDAL's environment gets no further, as it lacks NumPy
    from aerolign.io.results.records import typed

    if isinstance(kind, str):  # settings are quoted where few jobs need them: pydantic is slow
        kind = getattr(import_module("aerolign.settings.stages"), kind.removesuffix(" | None"))
    return typed(kind, value)
