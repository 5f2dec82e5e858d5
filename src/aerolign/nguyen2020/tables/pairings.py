"""The datasets behind the tables, and the variants in which each is registered."""

from typing import Any

from aerolign.settings.config import Config, validated
from aerolign.settings.root import Settings, merged

# One town holds both of the paper's areas, since 12 buildings seldom yield the six pairs that a
# free camera needs. With this seed, the two new buildings are among the 12 in the east.
_AERIAL = {"seed": 31, "size_m": [255, 280], "buildings": 40, "only_in_lidar": 0}
_AERIAL |= {"pixel_m": 0.15, "shift_m": 1, "lean": 0.1}
# Four published patches; at 15 cm a town of this size would have 35.
_SATELLITE = {"seed": 31, "size_m": [420, 440], "only_in_lidar": 0}
_SATELLITE |= {"pixel_m": 0.5, "shift_m": 43, "lean": 0.2}
_LIDAR_2011 = {"density_per_m2": 2, "only_in_image": 2}
_LIDAR_2017 = {"density_per_m2": 8, "only_in_image": 0}
TOWNS = {
    "aerial-2": _AERIAL | _LIDAR_2011,
    "aerial-8": _AERIAL | _LIDAR_2017,
    "satellite-2": _SATELLITE | _LIDAR_2011,
    "satellite-8": _SATELLITE | _LIDAR_2017,
}
# The towns are hilly, and for hills the paper takes the ground from a terrain model.
_GENERATED = {"buildings": {"height_above": "terrain"}, "patches_per_job": 8}

PRESETS = {"paper": "", "paper_literal": "literal_"}  # and how their variants' names start


def variants_of(own_measure: str = "") -> dict[str, dict[str, Any]]:
    """The settings that each variant imposes, by its name. An own measure adds one a preset."""
    measures = {"mi": "mi", "ncmi": "ncmi", "ransac": "mi", "own": own_measure}
    return {
        start + name: {
            "method": method,
            "coarse": {"model": "camera"},
            "matching": {"filter": "ransac" if name == "ransac" else "gtm"},
            "fine": {"measure": measure},
        }
        for method, start in PRESETS.items()
        for name, measure in measures.items()
        if measure
    } | {"default": {"method": "default", "fine": {"measure": "edges"}}}


def variant_settings(config: Config) -> dict[str, dict[str, Settings]]:
    """By pairing, then by variant. A dataset keeps every key that no variant sets.

    It also keeps an own measure. The generated pairings take the first that any dataset has.
    """
    measures = {name: settings.fine.measure for name, settings in config.datasets.items()}
    own = {name: measure for name, measure in measures.items() if ":" in measure}
    pairings = {name: config.given[name] for name in config.run.paper_tables}
    if not pairings:
        pairings = {name: _GENERATED | {"generate": town} for name, town in TOWNS.items()}
        own = dict.fromkeys(TOWNS, next(iter(own.values()), ""))
    return {
        name: {
            variant: validated(Settings, merged(given, keys), f"paper_tables, {name!r}: ")
            for variant, keys in variants_of(own.get(name, "")).items()
        }
        for name, given in pairings.items()
    }
