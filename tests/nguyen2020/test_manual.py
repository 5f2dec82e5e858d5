import re
from importlib import import_module
from pathlib import Path

from aerolign.settings.root import UNREPAIRED

PAGE = (Path(__file__).parents[2] / "docs/paper.md").read_text(encoding="utf-8")


def test_every_function_in_the_map_of_the_paper_exists():
    table = PAGE.split("## Where each part")[1].split("###")[0]
    names = re.findall(r"`(\w+\.[\w.]+)\.(\w+)`", table)
    assert len(names) > 15
    assert [
        name for module, name in names if name not in vars(import_module(f"aerolign.{module}"))
    ] == []


def test_every_repair_is_described():
    keys = [f"{group}.{key}" for group, repairs in UNREPAIRED.items() for key in repairs]
    assert [key for key in keys if f"`{key}" not in PAGE] == []
