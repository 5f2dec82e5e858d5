"""The `aerolign` command. Each subcommand imports what it needs, so that all start quickly."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from aerolign.errors import AerolignError, InputError
from aerolign.runner.job import is_disk_full
from aerolign.version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 done; 2 bad input or settings; 3 no trustworthy registration; 1 a bug."""
    args = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # tables are UTF-8, whatever the locale
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        args.command(args)
    except AerolignError as error:
        print(f"aerolign: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("aerolign: interrupted. The same command carries on.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        cure = "Free some space" if is_disk_full(error, Path()) else "Check the path"
        print(f"aerolign: {error}. {cure} and repeat the command.", file=sys.stderr)
        return InputError.exit_status
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="aerolign",
        description="Registers airborne LiDAR with aerial or satellite images of towns.",
        epilog=main.__doc__,
    )
    parser.add_argument("--version", action="version", version=f"aerolign {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Any) -> argparse.ArgumentParser:
        text = function.__doc__
        subparser = commands.add_parser(function.__name__[1:], help=text, description=text)
        subparser.set_defaults(command=function)
        return subparser

    run, inspect, project, apply, view = map(command, (_run, _inspect, _project, _apply, _view))
    for each in (run, inspect, apply):
        many: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "PATH"}
        each.add_argument(
            "--lidar", **many, help="clouds or a surface model: files, folders or globs"
        )
        each.add_argument("--image", **many, help="an image, its tiles, or several raw images")
    for each in (run, inspect):
        each.add_argument(
            "--checks", metavar="FILE", help="check features; they never feed the fit"
        )
        each.add_argument(
            "--config", metavar="FILE", help="YAML settings, which the options override"
        )
    for each in (project, apply, view):
        each.add_argument("results", metavar="DIR", type=Path, help="the folder of a finished run")
    for each in (run, apply):
        each.add_argument("-o", "--output", metavar="DIR", type=Path, required=True)
    for each in (run, inspect, project, apply):
        each.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="a dotted key and YAML"
        )
    run.add_argument("--cores", type=_positive, metavar="N", help="default: all")
    run.add_argument("--profile", help="slurm, generic, or any Snakemake profile")
    project.add_argument(
        "points", metavar="POINTS.csv", help="x, y, z in the cloud's CRS and units"
    )
    project.add_argument("--image", dest="stem", metavar="STEM", help="one of several raw images")
    project.add_argument("--stage", choices=("before", "coarse", "fine"), default="fine")
    view.add_argument("--port", type=int, default=0, metavar="N", help="default: a free one")
    view.add_argument("--no-browser", action="store_true", help="only print the address")
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError("must be a whole number above 0")
    return int(text)


def _config(args: argparse.Namespace) -> dict[str, Any]:
    """The config file, then the options, then each --set."""
    from aerolign.runner.launch_config import LAUNCH_CONFIG, read_launch_config
    from aerolign.runner.project import read_config
    from aerolign.settings.config import assignment, overridden

    config = {}
    if path := getattr(args, "config", None):
        config = read_config(path)
        if Path(path).absolute().match(LAUNCH_CONFIG):
            config = read_launch_config(Path(path).absolute().parents[1])
    options = {key: getattr(args, key, None) for key in ("lidar", "image", "checks")}
    given = {key: value for key, value in options.items() if value}
    return overridden(config, given, *map(assignment, args.set))


def _run(args: argparse.Namespace) -> None:
    """Register a cloud with an image, and write the products."""
    from aerolign.runner.launch import launch, single_dataset
    from aerolign.runner.outcome import describe_outcome
    from aerolign.runner.snakemake_process import interrupt_on_kill

    interrupt_on_kill()
    config = _config(args)
    _, left_out = single_dataset(config, args.output)[1].products
    launch(config, args.output, args.cores, args.profile)
    print(describe_outcome(args.output), *left_out, sep="\n")


def _inspect(args: argparse.Namespace) -> None:
    """Say what is understood and assumed of the inputs, and what a run would take."""
    from aerolign.runner.inspection import inspect_inputs
    from aerolign.runner.launch import single_dataset

    print(inspect_inputs(single_dataset(_config(args), Path(os.devnull))[1]))


def _project(args: argparse.Namespace) -> None:
    """Print a table of points with their col and row in the image."""
    from aerolign.io.tables import read_table, write_csv
    from aerolign.registration import load_registration
    from aerolign.settings.config import validated
    from aerolign.settings.root import ProjectSettings

    tables = validated(ProjectSettings, _config(args)).tables
    registration = load_registration(args.results, args.stem)
    if not registration.is_registered:
        print(f"aerolign: {args.stem} is not registered; this is its start.", file=sys.stderr)
    table = read_table(args.points, ("x", "y", "z"), tables)
    pixels = registration.project(table.numbers("x", "y", "z"), args.stage)
    kept = [
        i for i, title in enumerate(table.header) if title.strip().lower() not in ("col", "row")
    ]
    rows = (
        [*(row[i] for i in kept), *found]
        for row, found in zip(table.rows, pixels.round(4).tolist(), strict=True)
    )
    write_csv(sys.stdout, [*(table.header[i] for i in kept), "col", "row"], rows)


def _apply(args: argparse.Namespace) -> None:
    """Use a saved registration on another band, resolution or cloud of the same acquisition."""
    from aerolign.cli.apply import apply

    print(apply(args.results, _config(args), args.output))


def _view(args: argparse.Namespace) -> None:
    """Look at a run in the browser, and mark checks or control points. Ctrl-C ends it."""
    from aerolign.cli.view import serve_view

    serve_view(args.results, args.port, not args.no_browser)
