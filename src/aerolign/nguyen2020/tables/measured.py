"""Tables III to V, from the results of a pairing's variants."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aerolign.core.grid import Box
from aerolign.core.layers import Layer
from aerolign.nguyen2020.tables.rows import Error, PatchRow

# Of its measures' rows, of its coarse row, and at the start of its variants' names.
_PRESET_NAMES = ("Paper", "Coarse", ""), ("Literal", "Literal coarse", "literal_")


class Outcome(NamedTuple):
    """A variant's verdict.json and evaluation.json."""

    verdict: dict[str, Any]
    evaluation: dict[str, Any]

    @property
    def refusal(self) -> str:
        return "" if self.verdict["registered"] else "Refused: " + " ".join(self.verdict["summary"])


def information_rows(
    pairing: str, source: str, outcome: Outcome, patches: Layer, matches: Layer
) -> list[PatchRow]:
    """MI before and after for each patch that got a pose, then the averages."""
    if outcome.refusal:
        return [PatchRow(pairing, source, "average", note=outcome.refusal)]
    kept_m = np.reshape(matches.shapes_m, (-1, 2, 2))[matches.columns["reason"] == "", 0]
    boxes = [Box.around(ring_m) for ring_m in patches.shapes_m]
    table = pd.DataFrame(boxes).assign(**patches.columns)
    table["row"], table["col"] = (side.rank(method="dense") for side in (-table.north, table.west))
    table["pairs"] = [int(box.holds(*kept_m.T).sum()) for box in boxes]
    table = table.dropna(subset="mi_after").sort_values(["row", "col"])

    def row(name: str, count: int | None, coarse: float, fine: float) -> PatchRow:
        gain = 100 * (fine / coarse - 1) if coarse else None
        return PatchRow(pairing, source, name, count, coarse, fine, gain)

    names = [f"{row:.0f},{col:.0f}" for row, col in zip(table.row, table.col, strict=True)]
    rows = map(row, names, table.pairs, table.mi_before, table.mi_after)
    return [*rows, row("average", None, table.mi_before.mean(), table.mi_after.mean())]


def error_rows(
    pairing: str, source: str, outcomes: dict[str, Outcome], table: str, own_measure: str = ""
) -> list[Error]:
    """The rows of Table IV ("check_points") or V ("lines_hausdorff"), from each variant's outcome.

    `own_measure` names the rows of the variants "own" and "literal_own", if there are such.
    """
    # The name, variant and stage of each row. All measures share their coarse stage.
    results = [("Before", "mi", "before")]
    for preset, coarse, prefix in _PRESET_NAMES:
        results.append((coarse, f"{prefix}mi", "coarse"))
        for name, variant in (("MI", "mi"), ("NCMI", "ncmi"), (own_measure, "own")):
            if name:
                results.append((f"{preset} {name}", prefix + variant, "fine"))
    rows: list[Error] = []
    mi_m = None
    for name, variant, stage in [*results, ("Default method", "default", "fine")]:
        row, outcome = Error(pairing, source, name), outcomes[variant]
        evaluation = outcome.evaluation
        if stage != "before" and outcome.refusal:
            row = row._replace(note=outcome.refusal)
        elif not (evaluation["checks_given"] and evaluation[table][stage]["n"]):
            row = row._replace(note="No checks of this kind were given.")
        else:
            found = evaluation[table][stage]
            gain = None if stage == "before" else found["gain_percent"]
            over_mi = None
            if mi_m and variant.endswith(("ncmi", "own")):
                over_mi = 100 * (mi_m - found["mean_m"]) / mi_m
            figures = found["n"], found["mean_m"], found["std_m"], gain, over_mi
            row = Error(pairing, source, name, *figures, _other_mean_m(evaluation, table, stage))
        if name.endswith(" MI"):
            mi_m = row.mean_m
        rows.append(row)
    return rows


def _other_mean_m(evaluation: dict[str, Any], table: str, stage: str) -> float | None:
    if table == "lines_hausdorff":
        return evaluation["lines_end_point"][stage]["mean_m"]
    offsets_m = [one["offset_m"][stage] for one in evaluation["features"] if one["kind"] == "roof"]
    return float(np.linalg.norm(offsets_m, axis=1).mean()) if offsets_m else None
