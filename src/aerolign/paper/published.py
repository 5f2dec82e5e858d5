"""Tables II to V of Nguyen et al. 2020, whose data of Québec City is not public."""

from typing import Any

from aerolign.paper.rows import PUBLISHED, STAGES, STEPS, Count, Error, Patch, Tables

_FIRST = "aerial-2"  # Tables II and III cover one pairing
_COUNTS = {
    "area 1": [(28, 0, 0), (24, 21, 4), (8, 0, 12), (19, 7, 1)],
    "area 2": [(10, 0, 0), (11, 37, 1), (7, 1, 2), (9, 1, 0)],
}
_PATCHES = {
    "1,1": (3, 0.615, 0.661, 7.4),
    "1,2": (3, 0.546, 0.583, 6.7),
    "1,3": (4, 0.479, 0.542, 13.1),
    "2,1": (0, 0.572, 0.662, 15.8),
    "2,2": (3, 0.532, 0.584, 9.6),
    "2,3": (3, 0.409, 0.507, 23.9),
    "3,1": (0, 0.393, 0.666, 69.4),
    "3,2": (1, 0.700, 0.817, 16.7),
    "3,3": (1, 0.329, 0.640, 94.5),
    "average": (None, 0.504, 0.629, 24.8),
}
# Mean, standard deviation and gain at each stage; last, the gain of NCMI over MI.
_Figures = dict[str, list[tuple[Any, ...]]]
_POINTS: _Figures = {
    "aerial-2": [
        (1.08, 0.52),
        (0.56, 0.30, 48.15),
        (0.46, 0.29, 57.41),
        (0.40, 0.27, 62.96, 13.04),
    ],
    "aerial-8": [
        (1.05, 0.68),
        (0.54, 0.55, 48.57),
        (0.43, 0.32, 59.05),
        (0.35, 0.31, 66.67, 18.60),
    ],
    "satellite-2": [
        (42.89, 1.47),
        (2.06, 1.24, 95.20),
        (1.41, 0.78, 96.71),
        (0.99, 0.45, 97.69, 29.79),
    ],
    "satellite-8": [
        (44.43, 1.73),
        (1.39, 0.44, 96.87),
        (1.20, 0.58, 97.30),
        (0.82, 0.45, 98.15, 31.66),
    ],
}
_LINES: _Figures = {
    "aerial-2": [(1.19, 0.67), (0.95, 0.83, 20.17), (0.64, 0.30, 45.82), (0.64, 0.29, 45.95, 2.33)],
    "aerial-8": [(1.08, 0.80), (0.81, 0.32, 25.00), (0.67, 0.29, 37.96), (0.63, 0.26, 41.67, 5.97)],
    "satellite-2": [
        (44.61, 0.74),
        (2.01, 0.39, 95.49),
        (1.95, 0.65, 95.63),
        (1.47, 0.61, 96.70, 24.62),
    ],
    "satellite-8": [
        (44.68, 2.02),
        (2.18, 1.00, 95.12),
        (1.92, 1.25, 95.70),
        (1.21, 0.33, 97.29, 36.98),
    ],
}


def published_tables() -> Tables:
    counts = [
        Count.scored(_FIRST, PUBLISHED, area, step, *figures)
        for area, steps in _COUNTS.items()
        for step, figures in zip(STEPS, steps, strict=False)
    ]
    patches = [Patch(_FIRST, PUBLISHED, name, *figures) for name, figures in _PATCHES.items()]
    return Tables(counts, patches, _errors(_POINTS, None), _errors(_LINES, 72))


def _errors(table: _Figures, checks: int | None) -> list[Error]:
    return [
        Error(pairing, PUBLISHED, stage, checks, *figures)
        for pairing, stages in table.items()
        for stage, figures in zip(STAGES, stages, strict=False)
    ]
