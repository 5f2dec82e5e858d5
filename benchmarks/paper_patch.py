"""A paper patch against a default patch: python benchmarks/paper_patch.py WORK [--scene DIR]

Registers the scene with both methods, one job a patch, unless WORK already has the results.
"""

import argparse
import json
from pathlib import Path

from measuring import SCENES, check_error_m, print_table, register

from aerolign.io.atomic import read_json

# The paper's patch jobs need no other rule; the default's are helped by these two.
RULES = {
    "paper": ["register_patches"],
    "default": ["guess_field", "register_patches", "smooth_block"],
}


def cpu_seconds(results: Path, rules: list[str]) -> float:
    logs = (path for rule in rules for path in (results / "logs" / rule).glob("*.json"))
    return sum(json.loads(path.read_text())["cpu_seconds"] for path in logs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--scene", type=Path, default=SCENES / "versailles")
    given = parser.parse_args()
    rows = []
    for method, rules in RULES.items():
        results = given.work / method
        if not (results / "registration.json").exists():
            register(given.scene, results, f"method={method}", "products=[]", cores=1)
        patches = len(read_json(results / "prepare/layout.json")["patches"])
        jobs_s, stage_s = cpu_seconds(results, ["register_patches"]), cpu_seconds(results, rules)
        errors_m = (check_error_m(results, stage) for stage in ("before", "coarse", "fine"))
        figures = jobs_s / patches, stage_s, *errors_m
        rows.append([method, patches, *(f"{figure:.2f}" for figure in figures)])
    times = "CPU s a patch job", "CPU s, fine stage"
    print_table(["Method", "Patches", *times, "Before, m", "Coarse, m", "Fine, m"], rows)


if __name__ == "__main__":
    main()
