"""The manual as a site: `sphinx-build -W docs build/html`. It needs no network."""

import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS.parent), str(DOCS / "_site")]  # this checkout, not an installed copy

import mlsus  # noqa: E402

project = "mlsus"
release = mlsus.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "site_contents",
    "site_gallery",
    "site_reference",
]
exclude_patterns = ["_site"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only: a quoted value must stay as it is typed

default_role = "py:obj"  # a name in backticks links to its entry, if it has one
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
autodoc_member_order = "groupwise"
autosummary_generate = False
napoleon_use_ivar = True
napoleon_attr_annotations = False

html_theme = "furo"
html_title = f"mlsus {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
