"""Writes docs/gallery/: a page for each script and case file in examples/, from running it.

A run is kept until its own files or the library change, so no picture or number is stale.
"""

import ast
import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from sphinx.util import logging

ROOT = Path(__file__).resolve().parents[2]
LOG = logging.getLogger(__name__)
# A case runs at a loose tolerance, to keep the build short. Its page shows the command.
CASE_FLAGS, CASE_PICTURES = "--rel-tol 0.25", "--out out"  # unless it draws its own, by --plot
# An example that would take over some 15 s names cheaper arguments in a comment of this form.
OWN_ARGUMENTS = re.compile(r"^# gallery: (?!not run)(.*)\n", re.MULTILINE)
NOT_RUN = "# gallery: not run\n"  # for one that takes minutes however it is run
# One that drives another program names it so, and is shown without a run where that is missing.
NEEDS = re.compile(r"^# gallery needs: (.*)\n", re.MULTILINE)
TIMEOUT = 900  # seconds; a free choice, to end a run that hangs


def examples():
    return [*sorted(ROOT.glob("examples/*.py")), *sorted(ROOT.glob("examples/*/*.toml"))]


def command(path):
    own, name = OWN_ARGUMENTS.search(path.read_text("utf-8")), path.relative_to(ROOT).as_posix()
    if path.suffix == ".py":
        return ["python", name, *(own[1].split() if own else [])]
    flags = own[1].split() if own else []
    pictures = [] if "--plot" in flags else CASE_PICTURES.split()
    return ["mlsus", "run", name, *CASE_FLAGS.split(), *pictures, *flags]


def question(path):
    """The first sentence of a script's docstring, or of a case's opening comment."""
    text = path.read_text("utf-8")
    if path.suffix == ".py":
        opening = ast.get_docstring(ast.parse(text)) or ""
    else:
        opening = re.match(r"(#.*\n)*", text)[0].replace("#", "")
    return re.split(r"(?<=[.?])\s", " ".join(opening.split()))[0]


def fingerprint(paths):
    digest = hashlib.sha256()
    for path in sorted(paths):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.read_bytes())
    return digest.hexdigest()


def run(path, folder, library):
    """Leave the example's `output.txt` and pictures in `folder`."""
    own = [path] if path.suffix == ".py" else path.parent.rglob("*")
    key, stamp = library + fingerprint(own), folder / "fingerprint"
    if stamp.exists() and stamp.read_text() == key:
        return
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    LOG.info(f"running {' '.join(command(path))}")
    before = os.times().children_user  # 0 on Windows
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("run_example.py"), folder, *command(path)],
        env=os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=TIMEOUT,
    )
    LOG.info(f"  {os.times().children_user - before:.0f} s of CPU")
    if done.returncode:
        LOG.warning(f"{' '.join(command(path))} failed:\n{done.stdout}{done.stderr}")
        return
    (folder / "output.txt").write_text(done.stdout + done.stderr, "utf-8")
    stamp.write_text(key)


def page(path, folder):
    text = f"# {path.name}\n\n{question(path)}\n\n```sh\n{' '.join(command(path))}\n```\n\n"
    for picture in sorted(folder.glob("*.png")):
        text += f"![A picture from the run of {path.name}]({folder.name}/{picture.name})\n\n"
    if (output := folder / "output.txt").exists():
        text += f"## What it prints\n\n````text\n{output.read_text('utf-8')}\n````\n\n"
    source = NEEDS.sub("", OWN_ARGUMENTS.sub("", path.read_text("utf-8"))).replace(NOT_RUN, "")
    return text + f"## The file\n\n````{path.suffix[1:]}\n{source}````\n"


def card(path, folder):
    target, first = f"gallery/{folder.name}", sorted(folder.glob("*.png"))[:1]
    pictures = "".join(f"[![{path.name}]({target}/{p.name})]({target}.md)\n\n" for p in first)
    link = f"[**{path.name}**]({target}.md)"
    return f"````{{container}} card\n{pictures}{link}\n\n{question(path)}\n````\n"


def write_pages(app):
    gallery = app.srcdir / "gallery"
    gallery.mkdir(exist_ok=True)
    for old in gallery.glob("*.md"):
        old.unlink()
    sources = [*ROOT.glob("mlsus/**/*"), *ROOT.glob("fem/**/*"), *ROOT.glob("docs/_site/run_*.py")]
    library, cards = fingerprint(sources), ""
    for path in examples():
        folder = gallery / path.relative_to(ROOT / "examples").as_posix().replace("/", "-")
        folder = folder.with_suffix("")
        text = path.read_text("utf-8")
        can_run = NOT_RUN not in text and all(map(shutil.which, NEEDS.findall(text)))
        if app.config.gallery_runs and can_run:
            run(path, folder, library)
        else:
            shutil.rmtree(folder, ignore_errors=True)
        (gallery / f"{folder.name}.md").write_text(page(path, folder), "utf-8")
        cards += card(path, folder)
    (gallery / "cards.txt").write_text(f"`````{{container}} gallery\n{cards}`````\n", "utf-8")


def setup(app):
    app.add_config_value("gallery_runs", True, "env")
    app.connect("builder-inited", write_pages)
