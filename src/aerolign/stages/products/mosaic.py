"""The gains that even out the views of a block's mosaic."""

from collections import Counter
from itertools import chain
from pathlib import Path

from aerolign.io.atomic import write_json
from aerolign.models.image import ImageMetadata
from aerolign.products.balance import Overlap, band_layout, solve_gains, summed
from aerolign.products.mosaic import window_overlaps
from aerolign.stages.products.orthos import Balance, places_on_tile
from aerolign.stages.products.scene import StoredScene, reading


def compare_views(scene: StoredScene, tile: int, piece: Path) -> None:
    """Store how the images' brightness differs where they overlap on one tile."""
    windows = (window_overlaps(scene, x, y, reading) for _, x, y in places_on_tile(scene, tile))
    write_json(piece, summed(overlap for window in windows for overlap in window))


def balance_views(scene: StoredScene, overlaps: list[list[Overlap]], balance: Path) -> None:
    """Store the gains of the images that have the bands of most registered ones."""
    layouts, models, votes = {}, dict[str, ImageMetadata](), Counter[str]()
    for view in scene.views:
        layouts[view.stem] = layout = band_layout(view.image)
        models.setdefault(layout, view.image)
        votes[layout] += view.is_registered
    [(usual, _)] = votes.most_common(1)
    stems = [stem for stem, layout in layouts.items() if layout == usual]
    gains = solve_gains(stems, models[usual].bands.count, chain(*overlaps))
    write_json(balance, Balance(models[usual], gains, [s for s in layouts if s not in gains]))
