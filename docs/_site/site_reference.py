"""Writes docs/reference/: a page for each public module, and for each name in its `__all__`."""

import inspect
import shutil

import fem
import mlsus
from fem.quantities._quantity import Quantity


def heading(text, line="="):
    return f"{text}\n{line * len(text)}\n\n"


def members(kind):
    """Its public methods and properties, inherited ones included; none that only solvers call."""
    if issubclass(kind, Quantity):
        return []
    found = inspect.getmembers_static(kind)
    ours = (n for n, m in found if inspect.isfunction(m) or isinstance(m, property | classmethod))
    return [name for name in ours if not name.startswith("_")]


def entry(module, name):
    thing = getattr(module, name)
    text = heading(name) + f".. currentmodule:: {module.__name__}\n\n"
    if not inspect.isclass(thing):
        return text + f".. autofunction:: {name}\n"
    # Users write a protocol, raise an error or compare with a status; they call none of them.
    bare = getattr(thing, "_is_protocol", False) or issubclass(thing, BaseException | str)
    text += f".. autoclass:: {name}{'()' if bare or thing is mlsus.Result else ''}\n"
    if listed := members(thing):
        text += f"   :members: {', '.join(listed)}\n"
    return text


def pages(module):
    things = {name: getattr(module, name) for name in module.__all__}
    text = heading(module.__name__) + f".. automodule:: {module.__name__}\n\n"
    listed = []
    for title, test in {"Functions": inspect.isfunction, "Classes": inspect.isclass}.items():
        if names := [name for name, thing in things.items() if test(thing)]:
            text += heading(title, "-") + ".. autosummary::\n   :nosignatures:\n\n"
            text += "".join(f"   {name}\n" for name in names) + "\n"
            listed += names
    for name, thing in things.items():
        if not callable(thing) and not inspect.ismodule(thing):
            text += f".. autodata:: {name}\n\n"
    text += ".. toctree::\n   :hidden:\n\n"
    yield module.__name__, text + "".join(f"   {module.__name__}/{name}\n" for name in listed)
    yield from ((f"{module.__name__}/{name}", entry(module, name)) for name in listed)
    for inner in filter(inspect.ismodule, things.values()):
        yield from pages(inner)


def write_pages(app):
    folder = app.srcdir / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    for name, text in [*pages(mlsus), *pages(fem)]:
        path = folder / f"{name}.rst"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")


def setup(app):
    app.connect("builder-inited", write_pages)
