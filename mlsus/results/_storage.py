"""Record files: a NumPy archive of the arrays, and a JSON header with all the other members."""

import json
import os
import uuid
import zipfile
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ._distribution import Curve
from ._record import Audit, Criterion, Record, Stage, Status, WayOfFailing, WideSearch

R = TypeVar("R", bound=Record)

_FORMAT, _VERSION = "mlsus-result", 3  # earlier formats lack some members, which have defaults
_CURVE = "curve_"
# With standard normal inputs these pairs are equal, and the file holds one of each.
_TWINS = {"standard_failure_samples": "failure_samples", "standard_design_points": "design_points"}


def save(result: Record, path: str | os.PathLike[str]) -> None:
    path = Path(path)
    members, arrays = _split(result)
    copies = {
        name: twin
        for name, twin in _TWINS.items()
        if name in arrays and np.array_equal(arrays[name], arrays[twin])
    }
    arrays = {name: array for name, array in arrays.items() if name not in copies}
    # The archive's own list of entries has no checksum, so the header repeats it.
    contents = {"result": members, "arrays": sorted(arrays), "copies": copies}
    header = json.dumps({"format": _FORMAT, "version": _VERSION, **contents})
    # Written beside the target and renamed, so that a crash leaves the old file whole.
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            np.savez_compressed(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        message = f"cannot save the result ({error.strerror}); choose another path"
        raise OSError(error.errno, message, str(path)) from error
    finally:
        if partial.exists():
            partial.unlink()


def read(path: str | os.PathLike[str], kind: type[R]) -> R:
    damaged = ValueError(f"{path} is not a whole mlsus result file; write one with Result.save")
    with Path(path).open("rb") as file:
        try:
            # numpy stops at an array's stated end, which damage may move to before the checksum.
            if zipfile.ZipFile(file).testzip() is not None:
                raise damaged
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes())
            if header["format"] != _FORMAT:
                raise damaged
            if header["version"] <= _VERSION:
                if sorted(arrays) != header["arrays"]:
                    raise damaged
                arrays |= {name: arrays[twin] for name, twin in header["copies"].items()}
                return kind(**_assemble(header["result"], arrays))
        except Exception as error:  # the unpacker and numpy meet damage with errors of every type
            raise damaged from error
    raise ValueError(
        f"{path} has format version {header['version']}, and this mlsus reads up to {_VERSION}; "
        "upgrade mlsus"
    )


def same_contents(first: Record, second: Record) -> bool:
    (members, arrays), (other_members, other_arrays) = _split(first), _split(second)
    return (
        json.dumps(members) == json.dumps(other_members)
        and arrays.keys() == other_arrays.keys()
        and all(np.array_equal(a, other_arrays[k], equal_nan=True) for k, a in arrays.items())
    )


def _split(result: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    members = {field.name: getattr(result, field.name) for field in fields(result)}
    curve = members.pop("_curve")
    arrays = {k: members.pop(k) for k in list(members) if isinstance(members[k], np.ndarray)}
    if curve is not None:
        arrays |= {_CURVE + name: array for name, array in vars(curve).items()}
    members["stages"] = [asdict(stage) for stage in result.stages]
    members["audit"] = result.audit and asdict(result.audit)
    members["ways_of_failing"] = [asdict(way) for way in result.ways_of_failing]
    members["wide_search"] = result.wide_search and asdict(result.wide_search)
    members["criteria"] = result.criteria and {k: asdict(c) for k, c in result.criteria.items()}
    return members, arrays


def _assemble(members: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    curve = {k.removeprefix(_CURVE): arrays.pop(k) for k in list(arrays) if k.startswith(_CURVE)}
    members = _with_tuples(members)
    members["status"] = Status(members["status"])
    members["stages"] = tuple(Stage(**_with_tuples(stage)) for stage in members["stages"])
    members["audit"] = members["audit"] and Audit(**_with_tuples(members["audit"]))
    ways = members.get("ways_of_failing", ())
    members["ways_of_failing"] = tuple(WayOfFailing(**_with_tuples(way)) for way in ways)
    if search := members.get("wide_search"):
        members["wide_search"] = WideSearch(**_with_tuples(search))
    if columns := members.get("input_columns"):
        members["input_columns"] = _with_tuples(columns)
    if criteria := members.get("criteria"):
        members["criteria"] = {k: Criterion(**_with_tuples(c)) for k, c in criteria.items()}
    return members | arrays | {"_curve": Curve(**curve) if curve else None}


def _with_tuples(members: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(v) if isinstance(v, list) else v for name, v in members.items()}
