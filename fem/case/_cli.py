"""The `mlsus` command."""

import argparse
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from enum import IntEnum
from importlib import resources
from pathlib import Path

from mlsus import ModelError, __version__

from ._mesh import case_mesh
from ._model import KINDS, case_model
from ._output import as_json, prepare_folder, write_files
from ._report import describe_median, describe_mesh, describe_model
from ._run import OPTIONS, estimate, flag_of, run_options
from ._table import Table, load_table


class Exit(IntEnum):
    DONE = 0
    FELL_SHORT = 1
    BAD_INPUT = 2
    CRASHED = 3  # Python's own status, 1, would pass for a result
    INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    arguments.warned = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in arguments.warned:
            arguments.warned.append(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show
        try:
            return int(arguments.command(arguments))
        except (ValueError, OSError, FloatingPointError, ModelError) as error:
            print(f"error: {error}", file=sys.stderr)
            return Exit.BAD_INPUT
        except KeyboardInterrupt as interrupt:
            print("Interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
            return Exit.INTERRUPTED
        except Exception:
            traceback.print_exc()
            return Exit.CRASHED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlsus",
        description="The failure probability of a seepage or elasticity case.",
        epilog="Exit status: 0 converged, 1 fell short of rel_tol, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="{init,check,run}")
    init, check, run = (
        commands.add_parser(name, help=command.__doc__, description=command.__doc__)
        for name, command in [("init", _init), ("check", _check), ("run", _run)]
    )
    init.set_defaults(command=_init)
    init.add_argument("case", type=Path, nargs="?", default="case.toml", metavar="CASE.toml")
    init.add_argument("--kind", choices=KINDS, default="darcy")
    check.set_defaults(command=_check)
    check.add_argument("case", type=Path, metavar="CASE.toml")
    run.set_defaults(command=_run)
    run.add_argument("case", type=Path, metavar="CASE.toml")
    run.add_argument("--json", action="store_true", help="print the result as one JSON object")
    run.add_argument("--out", type=Path, metavar="DIR", help="write the result, figure and VTU")
    for key, option in OPTIONS.items():
        run.add_argument(
            flag_of(key), type=option.flag_type, metavar=option.placeholder, help=option.help
        )
    return parser


def _load(path: Path) -> Table:
    return load_table(path).allow("mesh", "physics", "boundary", "field", "failure", "run")


def _init(arguments: argparse.Namespace) -> Exit:
    """Write a commented case that runs as it is."""
    path = arguments.case / "case.toml" if arguments.case.is_dir() else arguments.case
    if path.exists():
        raise FileExistsError(f"{path} exists, and was left as it is; give another name")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        (resources.files("fem.case") / "templates" / f"{arguments.kind}.toml").read_bytes()
    )
    print(f"wrote {path}; next: mlsus check {path}, then mlsus run {path}")
    return Exit.DONE


def _check(arguments: argparse.Namespace) -> Exit:
    """Show the mesh's names and each level's size, and solve once."""
    case = _load(arguments.case)
    mesh = case_mesh(case, arguments.case.parent)
    print(*describe_mesh(mesh), sep="\n", flush=True)  # first, to help in writing the rest
    run_options(case, arguments.case.parent, {})
    model = case_model(case, mesh, arguments.case.parent)
    print(*describe_model(model), sep="\n", flush=True)
    print(describe_median(model, case.section("failure")))
    return Exit.DONE


def _run(arguments: argparse.Namespace) -> Exit:
    """Estimate the failure probability."""
    with redirect_stdout(sys.stderr):  # standard output is for the result alone
        case = _load(arguments.case)
        options = run_options(case, arguments.case.parent, vars(arguments))
        model = case_model(case, case_mesh(case, arguments.case.parent), arguments.case.parent)
        if arguments.out:
            prepare_folder(arguments.out)
        result = estimate(model, options)
    # Warnings about the mesh and the field stay with the number that they qualify.
    result = replace(result, warnings=tuple(dict.fromkeys([*arguments.warned, *result.warnings])))
    try:
        print(as_json(result) if arguments.json else result, flush=True)
    finally:  # a closed pipe must not cost the files
        if arguments.out:
            write_files(arguments.out, model, result)
    return Exit.DONE if result.status == "converged" else Exit.FELL_SHORT
