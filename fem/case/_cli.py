"""The `mlsus` command."""

import argparse
import errno
import io
import os
import stat
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from enum import IntEnum
from importlib import resources
from pathlib import Path
from typing import Any, TextIO

from mlsus import Fragility, ModelError, Posterior, Result, __version__

from ._command import describe_commands
from ._design import Design, write_curves
from ._mesh import unadapted
from ._output import Answers, as_json, prepare_folder, prepare_picture, write_files, write_picture
from ._report import (
    assumptions,
    describe_calls,
    describe_convergence,
    describe_median,
    describe_mesh,
    describe_model,
    describe_names,
    describe_plan,
    describe_when,
)
from ._run import OPTIONS, estimate, flag_of, run_options
from ._study import Study
from ._table import Table, load_table
from .inputs._scope import uses_when


class Exit(IntEnum):
    DONE = 0
    FELL_SHORT = 1
    BAD_INPUT = 2
    CRASHED = 3  # Python's own status, 1, would pass for a result
    INTERRUPTED = 130
    PIPE_CLOSED = 141  # as a shell reports it for any other command


class _PipeClosed(Exception):
    """Nobody reads the output any more, as behind `| head`."""


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # a name may have letters that the stream lacks
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    arguments.warned = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in arguments.warned:
            arguments.warned.append(str(message))
            _tell(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show
        try:
            return int(arguments.command(arguments))
        except _PipeClosed:
            return Exit.PIPE_CLOSED
        except (ValueError, OSError, ImportError, FloatingPointError, ModelError) as error:
            _tell(f"error: {error}")
            return Exit.BAD_INPUT
        except KeyboardInterrupt as interrupt:
            _tell(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", ())]))
            return Exit.INTERRUPTED
        except Exception:
            _tell(traceback.format_exc().rstrip())
            return Exit.CRASHED


def _show(*lines: object, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    try:
        print(*lines, sep="\n", file=stream, flush=True)
    except OSError as error:
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())  # or Python flushes again as it exits
        if error.errno in (errno.EPIPE, errno.EINVAL):  # the latter on Windows
            raise _PipeClosed from None
        raise


def _tell(message: str) -> None:
    """A message that nobody reads must change neither the run nor its status."""
    with suppress(_PipeClosed, OSError):
        _show(message, stream=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlsus",
        description="The failure probability of a seepage or elasticity case, or around a program.",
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
    init.add_argument("--kind", choices=_templates(), default="darcy")
    check.set_defaults(command=_check)
    check.add_argument("case", type=Path, metavar="CASE.toml")
    run.set_defaults(command=_run)
    run.add_argument("case", type=Path, metavar="CASE.toml")
    run.add_argument("--json", action="store_true", help="print the result as one JSON object")
    run.add_argument("--out", type=Path, metavar="DIR", help="write the result, figure and VTU")
    for command in (check, run):
        command.add_argument(
            "--plot",
            type=Path,
            metavar="FILE.png",
            help="draw the mesh, the field and the solution",
        )
    for key, option in OPTIONS.items():
        run.add_argument(
            flag_of(key), type=option.flag_type, metavar=option.placeholder, help=option.help
        )
    return parser


def _templates() -> list[str]:
    names = (entry.name for entry in (resources.files("fem.case") / "templates").iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def _design_of(study: Study, arguments: argparse.Namespace) -> Design:
    """Also checks where the picture goes: all that could be refused after a long run."""
    if arguments.plot and not study.has_mesh:
        raise ValueError("--plot draws a mesh, and this case has none; leave it out")
    if arguments.plot:
        prepare_picture(arguments.plot)
    return Design.of(study)


def _assumptions(study: Study) -> list[str]:
    unused = (
        [] if "command" in study.case else [k for k in study.scope.laws if not study.scope.uses[k]]
    )
    return assumptions(study.stated, unused)


def _on_mesh(study: Study) -> Any:
    """The model that has the quantities, or None."""
    return study.when.on_mesh and study.when.on_mesh.model if study.when else study.model


def _init(arguments: argparse.Namespace) -> Exit:
    """Write a commented case that runs as it is."""
    path = arguments.case / "case.toml" if arguments.case.is_dir() else arguments.case
    if path.exists():
        raise FileExistsError(f"{path} exists, and was left as it is; give another name")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        (resources.files("fem.case") / "templates" / f"{arguments.kind}.toml").read_bytes()
    )
    _show(f"wrote {path}; next: mlsus check {path}, then mlsus run {path}")
    return Exit.DONE


def _check(arguments: argparse.Namespace) -> Exit:
    """Show the mesh's names and each level's size, and solve once."""
    study, planned = Study(load_table(arguments.case), arguments.case.parent), list[int]()
    if study.has_mesh:
        _show(*describe_mesh(study.mesh))  # first, to help in writing the rest
        levels, planned = unadapted(study.case, study.mesh, study.folder)
        study = study.like(
            Table("", study.stated.entries | {"mesh": study.stated.entries["mesh"] | levels})
        )
    run_options(study.case, study.folder, {})
    model, when = study.check(), study.when
    if "command" in study.case and when:
        _show(*describe_commands(model))
        _design_of(study, arguments)
        for line in describe_calls(when, uses_when(study.case) or bool(study.scope.pairs)):
            _show(line)
    else:
        if study.has_mesh:
            _show(*describe_plan(model, planned) if planned else describe_model(model))
        values = when.values() if when else study.scope.constants
        lines = describe_when(when, values) if when else describe_median(model, study.case)
        _show(*describe_names(study.scope, values), *lines)
        for line in describe_convergence(_on_mesh(study)) if study.has_mesh and not planned else ():
            _show(line)
        _design_of(study, arguments)
    for line in _assumptions(study):
        _show(f"assumed: {line}")
    if arguments.plot:
        write_picture(arguments.plot, model, None)
    return Exit.DONE


def _run(arguments: argparse.Namespace) -> Exit:
    """Estimate the failure probability."""
    with redirect_stdout(sys.stderr):  # standard output is for the result alone
        study = Study(load_table(arguments.case), arguments.case.parent)
        options, checked = run_options(study.case, study.folder, vars(arguments)), study.check()
        if "command" in study.case:
            _tell("\n".join(describe_commands(checked)))
        design = _design_of(study, arguments)
        if arguments.out:
            prepare_folder(arguments.out)
        found = estimate(model := study.model, study.evidence(), options)
    answers = Answers(_assumptions(study), found if isinstance(found, Posterior) else None)
    result = answers.posterior.after if answers.posterior else found
    # Warnings about the mesh and the field stay with the number that they qualify.
    result = replace(result, warnings=tuple(dict.fromkeys([*arguments.warned, *result.warnings])))
    try:
        if not arguments.json:
            _report(result, arguments.warned)
            if answers.posterior:
                _show("", replace(answers.posterior, after=replace(result, warnings=())))
            if study.has_mesh and (table := list(describe_convergence(_on_mesh(study), result))):
                _show("", *table)
            for line in answers.assumptions:
                _show(f"\nAssumed: {line}")
        for stem, ask in design.questions(options):
            with redirect_stdout(sys.stderr):
                curve = answers.curves[stem] = ask()
            answers.advice[stem] = design.advice(stem, curve)
            if not arguments.json:
                _show("")
                _report(curve, arguments.warned, *design.describe(stem, curve))
    finally:  # neither a closed pipe nor a later question may cost what is known
        try:
            if arguments.json:
                _show(as_json(result, answers))
        finally:
            if arguments.out:
                write_files(arguments.out, model, result, answers)
                write_curves(arguments.out, answers.curves)
            if arguments.plot:
                write_picture(arguments.plot, model, result)
    statuses = {result.status, *(curve.status for curve in answers.curves.values())}
    statuses |= {answers.posterior.before.status} if answers.posterior else set()
    return Exit.DONE if statuses == {"converged"} else Exit.FELL_SHORT


def _report(answer: Result | Fragility, warned: list[str], *after: str) -> None:
    """A warning that was printed is not repeated, unless the report goes to a file of its own."""
    new = tuple(text for text in answer.warnings if text not in warned or _is_saved_apart())
    count = len(answer.warnings) - len(new)
    pointer = f"\nSee the {f'{count} warnings' if count > 1 else 'warning'} on standard error."
    _show(replace(answer, warnings=new), *[pointer] * (count > 0), *after)


def _is_saved_apart() -> bool:
    try:
        out, err = (os.fstat(stream.fileno()) for stream in (sys.stdout, sys.stderr))
    except (OSError, ValueError):
        return False
    return stat.S_ISREG(out.st_mode) and not os.path.samestat(out, err)
