"""What `mlsus run` hands back: JSON, and the files of `--out`."""

import json
import math
import warnings
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from mlsus import Fragility, Posterior, Result

from ..mesh.curved._saving import save_mesh

_FILES = ("result.npz", "result.json", "result.png", "failure.vtu")
_PICTURES = (".png", ".pdf", ".svg")


@dataclass
class Answers:
    """What a run reports beside its result, as far as it is known yet."""

    assumptions: list[str] = field(default_factory=list)
    posterior: Posterior | None = None
    curves: dict[str, Fragility] = field(default_factory=dict)
    advice: dict[str, str | None] = field(default_factory=dict)  # by curve


def as_json(result: Result, answers: Answers | None = None) -> str:
    """Every public field and property. JSON has no NaN or infinity, so those become null."""
    members = (member for kind in reversed(Result.__mro__) for member in vars(kind).items())
    properties = [name for name, member in members if isinstance(member, property)]
    names, answers = [own.name for own in fields(result)] + properties, answers or Answers()
    whole: dict[str, Any] = _members(result, names) | {"assumptions": answers.assumptions}
    if posterior := answers.posterior:
        whole["evidence"] = {
            "before": _members(posterior.before, ["probability", "interval", "status", "cost"]),
            "chance": _plain(posterior.chance),
            "changes": {name: _plain(own._asdict()) for name, own in posterior.changes.items()},
        }
    for stem, curve in answers.curves.items():
        own: dict[str, Any] = {
            "runs": list(curve.runs),
            "target": curve.target and curve.target._asdict(),
        }
        own["advice"] = answers.advice.get(stem)
        whole.setdefault("curves", {})[stem] = _plain(vars(curve) | own)
    return json.dumps(whole, allow_nan=False)


def _members(owner: Any, names: list[str]) -> dict[str, Any]:
    return {name: _plain(getattr(owner, name)) for name in names if not name.startswith("_")}


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if is_dataclass(value):
        return _members(value, [own.name for own in fields(value)])
    return value


def prepare_folder(folder: Path) -> None:
    """Find out before a run, and without changing them, whether its files can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
        for name in _FILES:
            if (folder / name).exists():
                (folder / name).open("ab").close()
    except OSError as error:
        raise OSError(f"cannot write to --out {folder} ({error}); choose another folder") from error


def prepare_picture(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot needs a file that ends in {', '.join(_PICTURES)}, not {path}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path.parent).close()
        if path.exists():
            path.open("ab").close()
    except OSError as error:
        raise OSError(f"cannot write to --plot {path} ({error}); choose another file") from error


def write_picture(path: Path, model: Any, result: Result | None) -> None:
    import matplotlib
    import matplotlib.pyplot as plt

    matplotlib.use("agg")  # needs no display
    (figure := model.plot(result)).savefig(path, dpi=130)
    plt.close(figure)


def write_files(folder: Path, model: Any, result: Result, answers: Answers) -> None:
    import matplotlib
    import matplotlib.pyplot as plt

    archive, members, picture, failure = (folder / name for name in _FILES)
    result.save(archive)
    members.write_text(as_json(result, answers) + "\n")
    matplotlib.use("agg")  # needs no display
    figure = result.plot()
    figure.savefig(picture, dpi=150)
    plt.close(figure)
    if not hasattr(model, "save_failure"):  # a program or a formula has no mesh to show
        failure.unlink(missing_ok=True)
        return
    _write_meshes(folder, model)
    if len(result.failure_samples):
        model.save_failure(result, failure)
    else:
        failure.unlink(missing_ok=True)  # an earlier run's would pass for this one's
        warnings.warn(f"no sample failed, so there is no {failure.name}", stacklevel=1)


def _write_meshes(folder: Path, model: Any) -> None:
    """Adapted or coarsened levels, which the user has not seen. A case can list these files."""
    for level in range(model.levels if model.refinement != "uniform" else 0):
        save_mesh(model.mesh(level), folder / f"level_{level}.vtu")
