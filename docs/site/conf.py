"""Sphinx settings for `make docs`. The sources are the Markdown pages, as a git host shows them."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import boundwise

project = html_title = "Boundwise"
release = boundwise.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/site/reference.rst"]
html_theme = "furo"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 4

default_role = "py:obj"  # In a docstring, `Plant` is a link.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # Most arguments take many types, which the docstrings describe.
napoleon_custom_sections = [("Attributes", "params_style")]  # One entry may name several.
napoleon_use_param = False


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """Each table of pages in the README becomes a group in the sidebar."""
    if name != root_doc:
        return
    for caption, table in re.findall(r"^### (.+)\n\n((?:\|.*\n)+)", source[0], re.MULTILINE):
        pages = re.findall(r"^\| \[(.+?)\]\((docs/.+?)\.md\)", table, re.MULTILINE)
        entries = [f"{title} <{page}>" for title, page in pages]
        if any(page == "docs/api" for _, page in pages):
            entries.append("docs/site/reference")
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```\n"]
        )


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
