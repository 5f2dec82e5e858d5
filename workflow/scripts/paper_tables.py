from pathlib import Path
from typing import Any

from aerolign.io.artifacts import read_cloud, read_start
from aerolign.io.atomic import read_json, write_text
from aerolign.io.geopackage import read_layer
from aerolign.io.tables import write_csv
from aerolign.paper.buildings import Found, Truth, count_buildings
from aerolign.paper.measured import Outcome, error_rows, patch_rows
from aerolign.paper.page import render_page
from aerolign.paper.published import published_tables
from aerolign.paper.rows import GENERATED, HEADERS, OWN, Tables
from aerolign.runner.job import Job, run
from aerolign.settings.town import TownSettings
from aerolign.synthetic.town import Town


def add_pairing(tables: Tables, name: str, town: Any, folders: dict[str, str]) -> None:
    mi, source = Path(folders["mi"]), GENERATED if town else OWN
    frame, start = (
        read_cloud(mi / "prepare/cloud.json").frame,
        read_start(mi / "prepare/start.json"),
    )
    layers = ("lidar_buildings", "image_buildings", "matches")
    found = Found(
        *(read_layer(mi / "coarse/buildings.gpkg", layer, frame) for layer in layers),
        read_layer(Path(folders["ransac"], "coarse/buildings.gpkg"), "matches", frame),
    )
    truth = town and Truth.of(Town(TownSettings(**town)), frame, start)
    outcomes = {
        variant: Outcome(*(read_json(f"{folders[variant]}{file}.json") for file in Outcome._fields))
        for variant in ("mi", "ncmi", "default")
    }
    patches = read_layer(mi / "patches.gpkg", "patches", frame)
    tables.buildings.extend(count_buildings(name, found, truth))
    tables.patches.extend(patch_rows(name, source, outcomes["mi"], patches, found.gtm))
    tables.points.extend(error_rows(name, source, outcomes, "check_points"))
    tables.lines.extend(error_rows(name, source, outcomes, "lines_hausdorff"))


def main(job: Job) -> None:
    ours, published, pairings = Tables([], [], [], []), published_tables(), job.params.pairings
    for name, pairing in pairings.items():
        add_pairing(ours, name, **pairing)
    for path, header, mine, theirs in zip(job.output.tables, HEADERS, ours, published, strict=True):
        rows = ([round(v, 3) if isinstance(v, float) else v for v in row] for row in mine + theirs)
        write_csv(path, header, rows)
    towns = None if job.params.own else {name: one["town"] for name, one in pairings.items()}
    write_text(job.output.page, render_page(ours, published, towns))


run(snakemake, main)
