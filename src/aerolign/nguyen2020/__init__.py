"""The method of Nguyen, Daniel, Guériot, Sintès and Le Caillec (IEEE JSTARS 2020), step by step.

======= ================================= ==============================
Section Step                              Module
======= ================================= ==============================
III-A1  `extract_buildings`               lidar_buildings
III-A2  `segment_buildings`               image_buildings
III-A3  `graph_transformation_matching`   matching, gtm
III-A4  `gold_standard`                   global_camera
III-B1  `super_resolve`                   superres
III-B2  `mutual_information`, `ncmi`      information
III-B2  `optimise_pose`                   patch, pose
III-B3  `idw`                             smoothing
IV      Tables II to V                    tables
======= ================================= ==============================

These nine functions are public, and every submodule is internal. They take and give arrays, default
to the paper's values, and raise ValueError for wrong input. Points are in metres, with x east, y
north and z up. A pixel is (col, row), from the top-left corner of the top-left pixel.

The workflow runs the same code through `repairs`, which adds what real scenes need.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "extract_buildings": "lidar_buildings",
    "segment_buildings": "image_buildings",
    "graph_transformation_matching": "gtm",
    "gold_standard": "global_camera",
    "super_resolve": "superres",
    "mutual_information": "information",
    "ncmi": "information",
    "optimise_pose": "pose",
    "idw": "smoothing",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    # A job that needs one step must not wait for the libraries of the others.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
