import re
import runpy
import shutil
import warnings
from pathlib import Path

import pytest
from skfem import Mesh

import fem
import mlsus

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


# The tutorial has a test of its own.
@pytest.mark.parametrize(
    "page", [p for p in PAGES if snippets(p) and p.stem != "tutorial"], ids=lambda p: p.name
)
def test_snippets_run_and_their_results_converge(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples/dam", "examples/dam")
    Path("page.py").write_text("\n".join(snippets(page)), "utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("error", mlsus.AccuracyWarning)
        names = runpy.run_path("page.py")
    made = [
        v
        for v in names.values()
        if isinstance(v, mlsus.Result | mlsus.Model | Mesh | fem.LogNormalField)
    ]
    assert made
    assert all(r.status == "converged" for r in made if isinstance(r, mlsus.Result) and r.rel_tol)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_files_that_a_page_names_exist(page):
    named = re.findall(r"[` ]((?:mlsus|fem|tests|examples)/[\w./]*)[` ]", page.read_text("utf-8"))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_readme_lists_every_page_and_ci_runs_its_test_command():
    readme = PAGES[0].read_text("utf-8")
    assert all(f"(docs/{page.name})" in readme for page in PAGES[1:] if page.stem != "index")
    assert (ROOT / ".ci/run").read_text().splitlines()[-1] in readme
