import pytest

from aerolign.errors import InputError
from aerolign.io.results.logs import read_logs
from aerolign.runner.protection import RUN_FILES, Claim, protect_files


def test_the_empty_log_of_a_killed_job_does_not_hold_up_the_next_run(tmp_path):
    (tmp_path / ".aerolign").mkdir()
    (log := tmp_path / "logs/guess_field/2.json").parent.mkdir(parents=True)
    log.touch()
    protect_files([Claim(tmp_path, RUN_FILES)], [])
    assert read_logs(tmp_path) == {}
    log.write_text("the user's")
    with pytest.raises(InputError, match=r"2\.json"):
        protect_files([Claim(tmp_path, RUN_FILES)], [])
