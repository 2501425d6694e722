"""The site's contents follow the README's list of pages, and no page may need the network."""

import re
from pathlib import Path

from sphinx.util import logging

REMOTE = re.compile(r'<(?:script|img|link)\b[^>]*\b(?:src|href)="(?:https?:)?//[^"]*')


def add_contents(app, name, source):
    if name != "index":
        return
    readme = (app.srcdir.parent / "README.md").read_text("utf-8")
    for part in readme.partition("\n## Documentation\n")[2].split("\n### ")[1:]:
        caption, rows = part.partition("\n")[0], re.findall(r"^\|.*", part, re.MULTILINE)
        pages = dict.fromkeys(re.findall(r"\(docs/([\w-]+)\.md\)", "\n".join(rows)))
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]
        )


def check_offline(app, error):
    for page in [] if error else Path(app.outdir).rglob("*.html"):
        if found := REMOTE.search(page.read_text("utf-8")):
            logging.getLogger(__name__).warning(f"{page} needs the network: {found[0]}")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", check_offline)
