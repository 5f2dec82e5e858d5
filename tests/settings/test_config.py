from pathlib import Path

import pytest

from aerolign import InputError
from aerolign.cli.manual import generated_files
from aerolign.runner.project import read_config
from aerolign.settings.config import assignment, parse_config, parse_yaml
from aerolign.settings.root import UNREPAIRED

FILES = {"lidar": "a.laz", "image": "a.tif"}
CONFIG = Path(__file__).parents[2] / "config"


def test_shared_keys_are_defaults_for_each_dataset():
    config = parse_config(
        {
            "lidar": {"crs": 2154},
            "coarse": {"max_offset_m": 100},
            "datasets": {"a": FILES, 2024: FILES | {"coarse": {"search": False}}},
        }
    )
    assert list(config.datasets) == ["a", "2024"]
    second = config.datasets["2024"]
    assert (second.lidar.files, second.lidar.crs) == (["a.laz"], "EPSG:2154")
    assert (second.coarse.max_offset_m, second.coarse.search) == (100, False)
    assert config.datasets["a"].coarse.search


def test_a_given_setting_wins_over_the_preset():
    [settings] = parse_config(
        FILES | {"method": "paper", "fine": {"measure": "mi"}}
    ).datasets.values()
    assert (settings.fine.measure, settings.coarse.model) == ("mi", "camera")


def test_the_literal_preset_is_the_paper_preset_with_every_repair_off():
    paper, literal, alone = (
        parse_config(FILES | given).datasets.popitem()[1]
        for given in (
            {"method": "paper"},
            {"method": "paper_literal"},
            {"coarse": {"search": False}},
        )
    )
    for group, repairs in UNREPAIRED.items():
        on, off = (getattr(one, group).model_dump() for one in (paper, literal))
        assert {key: value for key, value in off.items() if value != on[key]} == repairs
    assert alone.buildings.faces and alone.segments.further_bandwidths


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"corase": {}}, "corase is not a setting here. Did you mean coarse?"),
        ({"max_offset_m": 9}, "Did you mean coarse.max_offset_m?"),
        ({"coarse": {"max_offset_m": 9000}}, "coarse.max_offset_m: should be less than"),
        ({"products": ["colourised"]}, "products.0"),
        ({"generate": {}}, "exactly one of"),
        ({"datasets": {"a": {"methd": "paper"}}}, "Dataset 'a': methd"),
        ({"paper_tables": ["b"]}, "'b' is not among the datasets"),
        ({"datasets": {"a": {}, "b": {}}, "results_dir": None}, "one dataset only"),
    ],
)
def test_a_bad_setting_is_refused_by_name(change, message):
    with pytest.raises(InputError) as caught:
        parse_config(FILES | change)
    assert message in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_is_read(tmp_path, encoding):
    path = tmp_path / "config.yaml"
    path.write_bytes("lidar: Québec.laz\r\nmethod: paper\r\n".encode(encoding))
    assert read_config(path) == {"lidar": "Québec.laz", "method": "paper"}


@pytest.mark.parametrize("text", ["a: 1\na: 2", 'a: "C:\\Users"', "a:\n\tb: 1"])
def test_faulty_yaml_is_refused_with_its_source(text):
    with pytest.raises(InputError, match="mine: is not valid YAML"):
        parse_yaml(text, "mine")


def test_an_assignment_nests_its_key_and_reads_its_value_as_yaml():
    assert assignment("fine.patch_px=[300, 400]") == {"fine": {"patch_px": [300, 400]}}
    with pytest.raises(InputError, match="key=value"):
        assignment("method")


def test_the_table_and_the_schema_follow_the_declarations():
    for path, text in generated_files(CONFIG).items():
        assert path.read_text(encoding="utf-8") == text, "run `make format`"


def test_the_schema_takes_the_example_and_refuses_a_misspelling():
    import json

    import jsonschema

    schema = json.loads((CONFIG / "schema.json").read_text(encoding="utf-8"))
    jsonschema.validate(read_config(CONFIG / "config.yaml") | FILES, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"datasets": {"a": {"corase": {}}}}, schema)
