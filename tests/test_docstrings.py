"""Every public name explains its arguments and its result, with an example that runs."""

import dataclasses
import doctest
import inspect
import json
import re
import shutil
import threading
import warnings
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import skfem
from scipy import stats

import fem
import mlsus
from fem.quantities._quantity import Quantity

ROOT = Path(__file__).parent.parent
# What docs/reference.md says that every example has imported.
IMPORTED = {"mlsus": mlsus, "fem": fem, "np": np, "stats": stats, "skfem": skfem}


def public(module):
    """Functions, classes, methods and properties, by their full names."""
    for name in module.__all__:
        thing, name = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(thing):
            yield from public(thing)
        elif callable(thing):
            yield name, thing
        if inspect.isclass(thing) and not issubclass(thing, Quantity):  # only solvers call those
            for key, member in inspect.getmembers_static(thing):
                member = getattr(member, "__func__", member)
                if key[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
                    yield f"{name}.{key}", member


EVERY_NAME = dict([*public(mlsus), *public(fem)])
PUBLIC = {name: thing for thing, name in {t: n for n, t in reversed(EVERY_NAME.items())}.items()}


def explained(doc):
    sections = re.findall(r"^(?:Args|Attributes):\n((?:(?:    .*)?\n)*)", doc + "\n", re.MULTILINE)
    heads = re.findall(r"^    ([\w*, ]+):", "".join(sections), re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


def parameters(thing):
    if inspect.isclass(thing) and not dataclasses.is_dataclass(thing):
        if getattr(thing, "_is_protocol", False) or issubclass(thing, BaseException | str):
            return set()
        thing = thing.__init__
    return {p for p in inspect.signature(thing).parameters if p != "self" and p[0] != "_"} - {"cls"}


def gaps(name, thing):
    doc = inspect.cleandoc(thing.__doc__ or "")
    if not doc:
        return ["a docstring"]
    if isinstance(thing, property):
        return []
    known = explained(doc)
    # An argument may be explained one link away, in a sentence on "the arguments".
    for sentence in re.findall(r"[^.]*\barguments\b[^.]*", doc):
        for link in re.findall(r"`(\w+)`", sentence):
            linked = EVERY_NAME.get(f"{name.partition('.')[0]}.{link}")
            known |= explained(inspect.getdoc(linked)) if linked else set()
    found = [f"Args: {parameter}" for parameter in sorted(parameters(thing) - known)]
    returns = inspect.isfunction(thing) and thing.__annotations__.get("return") is not None
    if returns and "\nReturns:\n" not in doc:
        found.append("Returns")
    # Users write a protocol's methods, and its own example shows how.
    owner = EVERY_NAME.get(name.rpartition(".")[0])
    if ">>> " not in doc and not getattr(owner, "_is_protocol", False):
        found.append("Example")
    return found


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_docstring_is_complete(name):
    assert gaps(name, PUBLIC[name]) == []


def test_an_incomplete_docstring_is_found():
    def bare(model, seed, novel) -> float:
        """See `multilevel_subset_simulation` for the arguments."""

    assert gaps("mlsus.bare", bare) == ["Args: novel", "Returns", "Example"]


class Beam(BaseHTTPRequestHandler):
    """A UM-Bridge server whose one answer has the key for every question."""

    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = {"protocolVersion": 1.0, "models": ["beam"], "support": {"Evaluate": True}}
        body = json.dumps(answer | {"inputSizes": [2], "outputSizes": [1], "output": [[1.0]]})
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body.encode())

    do_GET = do_POST


@pytest.fixture(scope="module")
def url():
    with ThreadingHTTPServer(("127.0.0.1", 0), Beam) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("name", sorted(n for n, t in PUBLIC.items() if ">>>" in (t.__doc__ or "")))
def test_example_runs(name, url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    doc = inspect.cleandoc(PUBLIC[name].__doc__)
    if "examples/" in doc:
        shutil.copytree(ROOT / "examples", "examples")
    example = doctest.DocTestParser().get_doctest(doc, IMPORTED | {"url": url}, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    report = []
    with warnings.catch_warnings():
        warnings.simplefilter("error", mlsus.AccuracyWarning)
        doctest.DocTestRunner(verbose=False, optionflags=flags).run(example, out=report.append)
    assert not report, "".join(report)
