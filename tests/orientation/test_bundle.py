"""A strip of photographs over level ground, from made-up ties."""

import numpy as np
import pytest

from aerolign.core.grid import Box
from aerolign.models.frame_camera import FrameCamera
from aerolign.models.global_model import Physical
from aerolign.models.image import Bands, ImageMetadata, OrientationPrior
from aerolign.models.lens import Lens
from aerolign.orientation.block import place_images
from aerolign.orientation.records import IMAGE_TIE, REFERENCE_TIE
from aerolign.quality.sensor_model import Oriented

LENS = Lens((1000, 1000), (500, 400), (1000, 800), (-0.1, 0.02, 0, 0, 0))
TRUE = [FrameCamera.above(0, [40.0 * n, 0, 100], np.eye(3), LENS) for n in range(5)]
PRIOR = OrientationPrior("table", 1.5, 1.5, np.radians(1))
FOUND = Physical(6, np.eye(6), 0.05, False)
FRAME = Box(0, 0, *LENS.size)


def seen(rng, *numbers, count=60):
    xyz_m = rng.uniform((-50, -40, 0), (210, 40, 12), (3000, 3))
    pixels = np.stack([TRUE[n].to_pixels(xyz_m) for n in numbers], 1)
    shown = np.flatnonzero(FRAME.holds(pixels[..., 0], pixels[..., 1]).all(1))[:count]
    return xyz_m[shown], pixels[shown] + rng.normal(0, 0.4, (len(shown), len(numbers), 2))


def placed(with_edges, links, misled=(), datum_m=30, seed=0):
    """Also each camera's mean error in metres. A tenth of the matches are false."""
    rng, images, own, rows = np.random.default_rng(seed), [], [], []
    for n, true in enumerate(TRUE):
        stated = true.adjusted(rng.normal(0, [1.5] * 3 + [0.015] * 3) + datum_m * np.eye(6)[2])
        described = "frame", stated, 0.1, FRAME, None, None, Bands(1, [1]), "uint8", None, ""
        images.append(ImageMetadata([], *LENS.size, *described, prior=PRIOR))
        own.append(Oriented(stated.adjusted(-datum_m * np.eye(6)[2]), {}))
        if n in with_edges:
            xyz_m, pixels = seen(rng, n)
            ties = np.zeros(len(xyz_m), REFERENCE_TIE)
            ties["xyz"], ties["pixel"], ties["whitening"] = xyz_m, pixels[:, 0], np.eye(2)
            ties["xyz"][:, 1] += 9 * (n in misled)
            own[n] = Oriented(true.adjusted(9 * (n in misled) * np.eye(6)[1]), {}, FOUND, ties)
    for link in links:
        xyz_m, pixels = seen(rng, *link)
        pixels[::10, 1] = pixels[::-10, 1]
        rows += [(link, each, 0.5, (0, 0, z)) for each, z in zip(pixels, xyz_m[:, 2], strict=True)]
    found, errors_m = place_images(images, own, np.array(rows, IMAGE_TIE)), []
    for n, each in enumerate(found):
        xyz_m = seen(rng, n)[0]
        errors_m.append(
            np.hypot(*(each.sensor.to_pixels(xyz_m) - TRUE[n].to_pixels(xyz_m)).T).mean()
        )
    return found, np.array(errors_m) / 10


CHAIN = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 2), (1, 3), (2, 4)]


@pytest.mark.parametrize("seed", range(3))
def test_photographs_without_edges_are_carried_whatever_the_datum(seed):
    found, errors_m = placed([0, 4], CHAIN, datum_m=(-40, 0, 60)[seed], seed=seed)
    assert errors_m.max() < 0.08
    assert [each.has_own_evidence for each in found] == [True, False, False, False, True]
    assert sorted(found[2].neighbours) == [0, 1, 3, 4]


def test_the_expected_error_grows_away_from_the_reference():
    found, errors_m = placed([0], CHAIN)
    expected_m = [
        f.physical.errors_m(f.sensor, t.centre_m[None])[0] for f, t in zip(found, TRUE, strict=True)
    ]
    assert expected_m[4] > 2 * expected_m[0] and (errors_m < 3 * np.array(expected_m)).all()


def test_edges_that_met_the_wrong_street_are_outvoted():
    found, errors_m = placed([0, 1, 2, 3, 4], CHAIN, misled=[2])
    assert errors_m.max() < 0.08 and found[2].physical and not found[2].has_own_evidence


def test_photographs_tied_only_to_each_other_keep_their_start():
    found, errors_m = placed([0], [(0, 1), (3, 4)])
    assert [bool(each.physical) for each in found] == [True, True, False, False, False]
    assert (errors_m[2:] > 3).all()
