"""Tables II to V of the paper."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from aerolign.core.cloud import CloudMetadata
from aerolign.core.frame import Frame
from aerolign.io.atomic import read_json, write_text
from aerolign.io.results.geopackage import read_layer
from aerolign.io.results.records import read_record
from aerolign.io.tables import write_csv
from aerolign.nguyen2020.tables.buildings import Found, Truth, count_buildings
from aerolign.nguyen2020.tables.measured import Outcome, error_rows, information_rows
from aerolign.nguyen2020.tables.page import render_tables
from aerolign.nguyen2020.tables.pairings import PRESETS
from aerolign.nguyen2020.tables.published import published_tables
from aerolign.nguyen2020.tables.rows import GENERATED, HEADERS, OWN, Tables
from aerolign.prepare.layout import Start
from aerolign.settings.town import TownSettings
from aerolign.synthetic.town import Town


class Pairing(NamedTuple):
    """A dataset of the tables."""

    town: TownSettings | None  # if it is generated
    own_measure: str  # or empty
    folders: dict[str, Path]  # by variant


def write_tables(pairings: dict[str, Pairing], own: bool, tables: list[Path], page: Path) -> None:
    """Write a CSV file for each table, and their page. `own` pairings are the user's datasets."""
    ours, published = Tables([], [], [], []), published_tables()
    for name, pairing in pairings.items():
        _add_pairing(ours, name, pairing)
    for number, path in enumerate(tables):
        rows = (
            [round(v, 3) if isinstance(v, float) else v for v in row]
            for row in (*ours[number], *published[number])
        )
        write_csv(path, HEADERS[number], rows)
    towns = None if own else {name: one.town for name, one in pairings.items()}
    write_text(page, render_tables(ours, published, towns))


def _add_pairing(tables: Tables, name: str, pairing: Pairing) -> None:
    town, own_measure, folders = pairing
    mi, source = folders["mi"], GENERATED if town else OWN
    frame = read_record(mi / "prepare/cloud.json", CloudMetadata).frame
    start = read_record(mi / "prepare/start.json", Start)
    truth = _truth_of(Town(town), frame, start) if town else None
    outcomes = {
        key: Outcome(*(read_json(folder / f"{file}.json") for file in Outcome._fields))
        for key, folder in folders.items()
        if not key.endswith("ransac")
    }
    for method, prefix in PRESETS.items():
        mi, ransac = folders[f"{prefix}mi"], folders[f"{prefix}ransac"]
        layers = partial(read_layer, mi / "coarse/buildings.gpkg", frame=frame)
        found = Found(
            layers("lidar_buildings"),
            layers("image_buildings"),
            layers("matches"),
            read_layer(ransac / "coarse/buildings.gpkg", "matches", frame),
        )
        patches = read_layer(mi / "patches.gpkg", "patches", frame)
        rows = information_rows(name, source, outcomes[f"{prefix}mi"], patches, found.gtm)
        tables.patches.extend(row._replace(method=method) for row in rows)
        counts = count_buildings(name, found, truth)
        tables.buildings.extend(row._replace(method=method) for row in counts)
    tables.points.extend(error_rows(name, source, outcomes, "check_points", own_measure))
    tables.lines.extend(error_rows(name, source, outcomes, "lines_hausdorff", own_measure))


def _truth_of(town: Town, frame: Frame, start: Start) -> Truth:
    """In the local frame, as the image's own georeferencing shows the town."""
    hulls = np.array([one.footprint_map.convex_hull for one in town.buildings], object)
    roofs_map = np.reshape([one.corners_map.mean(0) for one in town.buildings], (-1, 3))
    seen_m = start.sensor.to_ground(town.project(roofs_map), np.full(len(hulls), start.ground_m))
    return Truth(
        shapely.transform(hulls, frame.from_map),
        seen_m - frame.from_map(roofs_map[:, :2]),
        np.array([one.in_lidar for one in town.buildings], bool),
        np.array([one.in_image for one in town.buildings], bool),
    )
