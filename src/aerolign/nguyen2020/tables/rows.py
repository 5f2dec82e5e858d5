"""A row of each table. The fields are the columns of its CSV file; None is an empty cell."""

from typing import NamedTuple

GENERATED, OWN = "generated town", "your data"
PUBLISHED = "published, from other data (Québec City)"
STEPS = ("LiDAR", "Mean shift", "RANSAC", "GTM", "GTM, area and direction")


class Count(NamedTuple):
    """Table II."""

    pairing: str
    source: str
    area: str
    step: str
    found: int
    true_positives: int | None = None
    false_alarms: int | None = None
    misses: int | None = None
    precision_percent: float | None = None
    recall_percent: float | None = None
    note: str = ""
    method: str = ""

    @classmethod
    def scored(
        cls, pairing: str, source: str, area: str, step: str, right: int, wrong: int, missed: int
    ) -> "Count":
        shares = (
            100 * right / (right + rest) if right + rest else None for rest in (wrong, missed)
        )
        precision, recall = shares
        return cls(
            pairing, source, area, step, right + wrong, right, wrong, missed, precision, recall
        )


class PatchRow(NamedTuple):
    """Table III. Rows count from the north and columns from the west."""

    pairing: str
    source: str
    patch: str
    correspondences: int | None = None
    mi_coarse: float | None = None
    mi_fine: float | None = None
    gain_percent: float | None = None
    note: str = ""
    method: str = ""


class Error(NamedTuple):
    """Tables IV and V."""

    pairing: str
    source: str
    stage: str
    checks: int | None = None
    mean_m: float | None = None
    std_m: float | None = None
    gain_percent: float | None = None
    gain_over_mi_percent: float | None = None
    other_mean_m: float | None = None  # IV: of the roofs alone. V: by end-point distance
    note: str = ""


class Tables(NamedTuple):
    """The rows of Tables II to V."""

    buildings: list[Count]
    patches: list[PatchRow]
    points: list[Error]
    lines: list[Error]


HEADERS = (
    Count._fields,
    PatchRow._fields,
    *(
        tuple(other if name == "other_mean_m" else name for name in Error._fields)
        for other in ("roofs_mean_m", "end_point_mean_m")
    ),
)
