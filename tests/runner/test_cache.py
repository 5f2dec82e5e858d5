import pytest

from aerolign.runner.cache import key_of, run_cached
from aerolign.stages.prepare.terrain import model_tile_terrain


@pytest.fixture
def run(tmp_path):
    """Runs a job whose output is all that it depends on. Gives whether it was restored."""

    def run(text="a", stage="terrain@1", core=(0, 0, 9, 9), tile="0", stamps=None):
        source, target = tmp_path / "in", tmp_path / f"{tile}.out"
        source.write_text(text)
        values = {"stage": stage, "core": core, "tile": tile, "stamps": stamps}
        entry = tmp_path / "cache/rule" / key_of(model_tile_terrain, values, {"parts": [source]})
        content = f"{text} {stage} {core} {stamps}"
        restored = run_cached(entry, [target], lambda: target.write_text(content))
        assert target.read_text() == content
        return restored

    return run


def test_a_tile_is_reused_under_another_number(run):
    assert [run(), run(tile="7")] == [False, True]


@pytest.mark.parametrize(
    "change", [{"text": "b"}, {"stage": "terrain@2"}, {"core": (9, 0, 18, 9)}, {"stamps": "b"}]
)
def test_another_job_or_newer_code_never_gets_it(run, change):
    assert [run(), run(**change), run()] == [False, False, True]


def test_a_damaged_entry_is_made_again(run, tmp_path):
    run()
    next(tmp_path.glob("cache/rule/*/0")).write_text("rot")
    assert [run(), run()] == [False, True]


@pytest.mark.parametrize("version", ["cv2.__version__", "rasterio.__gdal_version__"])
def test_nor_does_a_job_with_another_library(run, monkeypatch, version):
    run()
    monkeypatch.setattr(version, "99")
    assert not run()
