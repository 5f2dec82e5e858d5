from pathlib import Path
from types import SimpleNamespace

import pytest

from aerolign.runner.cache import run_cached


class Files(list):
    def get(self, name, default):
        return default


@pytest.fixture
def run(tmp_path):
    """Runs a job whose output is all that it depends on. Gives whether it was restored."""

    def main(job):
        Path(job.output[0]).write_text(content(job))

    def content(job):
        return f"{Path(job.input[0]).read_text()} {job.params} {job.wildcards['tile']}"

    def run(text="a", code="1", tile="0", dataset="first", rule="rule"):
        (tmp_path / "in").write_text(text)
        job = SimpleNamespace(
            input=Files([tmp_path / "in"]),
            output=[tmp_path / f"{dataset}.out"],
            params={"code": code},
            wildcards={"tile": tile, "dataset": dataset},
        )
        restored = run_cached(tmp_path / "cache", rule, job, main)
        assert job.output[0].read_text() == content(job)
        return restored

    return run


def test_another_dataset_reuses_the_same_job(run):
    assert [run(), run(dataset="second")] == [False, True]


@pytest.mark.parametrize("change", [{"text": "b"}, {"code": "2"}, {"tile": "1"}, {"rule": "other"}])
def test_another_job_or_newer_code_never_gets_it(run, change):
    assert [run(), run(**change), run()] == [False, False, True]


def test_a_damaged_entry_is_made_again(run, tmp_path):
    run()
    next(tmp_path.glob("cache/rule/*/0")).write_text("rot")
    assert [run(), run()] == [False, True]
