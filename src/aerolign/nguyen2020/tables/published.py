"""Tables II to V of Nguyen et al. 2020, whose data of Québec City is not public."""

from pathlib import Path
from typing import Any

import pandas as pd

from aerolign.nguyen2020.tables.rows import PUBLISHED, Count, Error, PatchRow, Tables


def published_tables() -> Tables:
    """From the figures in data/, whose columns are those of the rows."""
    counts = [Count.scored(pairing, PUBLISHED, *rest) for pairing, *rest in _rows(2)]
    patches = [PatchRow(pairing, PUBLISHED, *rest) for pairing, *rest in _rows(3)]
    errors = ([Error(pairing, PUBLISHED, *rest) for pairing, *rest in _rows(n)] for n in (4, 5))
    return Tables(counts, patches, *errors)


def _rows(number: int) -> Any:
    table = pd.read_csv(Path(__file__).with_name("data") / f"table{number}.csv")
    table = table.convert_dtypes().astype(object)
    return table.where(table.notna(), None).itertuples(index=False)
