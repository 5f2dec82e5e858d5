"""A tile's building outlines between jobs, without the start-up cost of a GIS library."""

from typing import Any

import numpy as np

from aerolign.geometry.outlines import Outline
from aerolign.io.arrays import read_arrays, write_arrays
from aerolign.io.atomic import StrPath


def write_outlines(path: StrPath, outlines: list[Outline], **extras: Any) -> None:
    write_arrays(
        path,
        vertices_m=np.concatenate([np.zeros((0, 2)), *(outline.ring_m for outline in outlines)]),
        ends=np.cumsum([len(outline.ring_m) for outline in outlines], dtype=int),
        measures=np.array([[*outline.centre_m, *outline[2:]] for outline in outlines]),
        **extras,
    )


def read_outlines(path: StrPath) -> list[Outline]:
    arrays = read_arrays(path)
    rings = np.split(arrays["vertices_m"], arrays["ends"])[:-1]
    return [
        Outline(ring, row[:2], *row[2:].tolist())
        for ring, row in zip(rings, arrays["measures"], strict=True)
    ]
