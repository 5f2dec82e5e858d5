"""The wider search, over windows and cameras of any shape."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from aerolign.core.edges import EDGE
from aerolign.core.gridding import window_of
from aerolign.edges.wide import search_widely
from aerolign.models.camera import rotation
from aerolign.models.frame_camera import FrameCamera
from aerolign.models.lens import Lens
from aerolign.models.view import View
from aerolign.quality.global_model import judge_widening
from aerolign.settings.stages import CoarseSettings

SIDE_PX = 300


@settings(max_examples=100)
@example(size_m=(200, 200), camera_m=0.3, roof_m=10, tilt_deg=0, turn_deg=5, scale_change=0.05)
@given(
    size_m=st.tuples(st.integers(2, 300), st.integers(2, 300)),
    camera_m=st.sampled_from([0.3, 12, 40, 300]),
    roof_m=st.sampled_from([0, 10, 35]),
    tilt_deg=st.sampled_from([0, 40]),
    turn_deg=st.sampled_from([0, 1, 5]),
    scale_change=st.sampled_from([0, 0.05]),
)
def test_noise_is_searched_and_not_trusted_whatever_the_window(
    size_m, camera_m, roof_m, tilt_deg, turn_deg, scale_change
):
    """A low camera sees roofs far from where they stand, so the squares leave the window."""
    chance = np.random.default_rng(0)
    edges = np.zeros(600, EDGE)
    edges["x"], edges["y"] = (chance.uniform(-0.5, 0.5, (len(edges), 2)) * size_m).T
    edges["z"] = np.where(edges["x"] > 0.2 * size_m[0], roof_m, 0)
    edges["angle"], edges["weight"] = chance.uniform(0, np.pi, len(edges)), 1
    lens = Lens((SIDE_PX,) * 2, (SIDE_PX / 2,) * 2, (SIDE_PX,) * 2, (0,) * 5)
    attitude = rotation(np.radians([tilt_deg, 0, 0]))
    camera = FrameCamera(np.array([0, 0, camera_m], float), attitude, lens, np.zeros(3))
    rgba = chance.integers(0, 256, (SIDE_PX, SIDE_PX, 4), np.uint8) | np.uint8([0, 0, 0, 255])
    view = View(lambda col, row, cols, rows: window_of(rgba, row, col, rows, cols), 1, camera)
    limits = CoarseSettings(wide_offset_m=100, max_turn_deg=turn_deg, max_scale_change=scale_change)
    found = judge_widening(camera, search_widely(view, edges, 2.0, np.prod(size_m), limits), limits)
    assert not found.evidence["trusted"] and found.sensor is camera
    assert np.isfinite(found.evidence.get("strength", 0))
