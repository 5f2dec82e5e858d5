"""OpenSfM's reconstructions: read, refined and read again."""

import json
import re

import pytest

from aerolign.errors import InputError

from .planted import TERMS, assert_planted, assert_same, photograph, reconstruction, refined


@pytest.mark.parametrize("is_on_grid", [False, True])
def test_a_reconstruction_in_either_world(tmp_path, start, lidar, is_on_grid):
    path, file = photograph(tmp_path / "a.jpg"), tmp_path / "reconstruction.json"
    file.write_text(json.dumps([old := reconstruction(is_on_grid)]))
    image = start(path, orientations=str(file))
    assert_planted(image, lidar)
    lens = image.sensor.lens
    assert (*lens.focal_px, *lens.principal_px, *lens.distortion) == pytest.approx(
        (150, 151, 98, 76, *TERMS)
    )
    moved = refined(tmp_path / "out", path, lidar, image, orientations=str(file))
    written = tmp_path / "out/as_given/reconstruction.json"
    assert_same(start(path, orientations=str(written)).sensor, moved)
    [new] = json.loads(written.read_text())
    assert new["shots"]["b.jpg"] == old["shots"]["b.jpg"]
    for key in ("rotation", "translation"):
        assert new["rig_instances"]["0"][key] == pytest.approx(new["shots"]["a.jpg"][key])


@pytest.mark.parametrize(
    "number", ["1e999", "NaN", "9" * 400, "1e200", "null"], ids=lambda n: n[:5]
)
@pytest.mark.parametrize("key", ["longitude", "width"])
def test_absurd_numbers_in_a_reconstruction(tmp_path, start, key, number):
    text = re.sub(rf'("{key}": )[\d.]+', rf"\g<1>{number}", json.dumps([reconstruction(True)]))
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(InputError, match=r"r\.json: is not as OpenSfM writes it"):
        start(photograph(tmp_path / "a.jpg"), orientations=str(tmp_path / "r.json"))
