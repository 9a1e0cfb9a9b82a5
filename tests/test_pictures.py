"""The demo, and the command that makes the manual's pictures."""

import runpy

import numpy as np
import pytest
from PIL import Image
from support.harness import ROOT

from benchmarks.gallery.cases import NAMES
from benchmarks.gallery.page import PAGE as GALLERY_PAGE
from docs import pictures

DEMO = ROOT / "examples/demo/robot.py"


def test_the_readmes_example_is_the_demo():
    assert pictures.blocks(ROOT / "README.md") == [DEMO.read_text("utf-8")]


def test_the_demo_is_the_gallerys_robot_and_finds_its_heading(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo, gallery = map(runpy.run_path, (DEMO, ROOT / "examples/gallery/robot_gps.py"))
    for part in ("dt", "outputs", "noise"):
        assert getattr(demo["plant"]._system, part) == getattr(gallery["plant"]._system, part)
    bounds, truth = demo["bounds"], demo["truth"]
    above = truth.x - bounds.lower
    above[:, 2] %= 2 * np.pi
    assert ((above >= 0) & (above <= bounds.width)).all()
    assert bounds.width[0, 2] >= 2 * np.pi and bounds.width[-1, 2] < 0.6
    assert (tmp_path / "robot.png").exists()


def test_every_picture_is_shown_and_small_and_has_a_maker():
    made = {
        picture
        for page in pictures.PAGES
        for picture in pictures.shown(page)
        if f'"{picture.name}"' in "".join(pictures.blocks(page))
    }
    made |= {pictures.GALLERY / f"{name}.png" for name in NAMES}
    shown = {picture for page in pictures.PAGES for picture in pictures.shown(page)}
    assert made == shown == set(pictures.IMAGES.rglob("*.png")) - {pictures.MADE_BY_BENCH}
    assert [picture.name for picture in made if picture.stat().st_size > 80_000] == []


def test_the_gallerys_page_has_a_table_for_every_plant():
    text = GALLERY_PAGE.read_text("utf-8")
    assert [name for name in NAMES if f"<!-- widths of {name} -->\n\n| State" not in text] == []


def test_a_page_keeps_the_pictures_that_it_shows(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nfrom matplotlib.figure import Figure\nfigure = Figure((4, 2))\n```\n"
        "```python\nfigure.savefig('kept.png', dpi=220)\nfigure.savefig('other.png')\n```\n"
        "![A picture](images/kept.png)\n"
    )
    monkeypatch.setattr(pictures, "PAGES", [page])
    pictures.main([])
    (kept,) = (tmp_path / "images").iterdir()
    with Image.open(kept) as image:
        assert kept.name == "kept.png" and image.size == (440, 220)
    page.write_text(page.read_text() + "![Another](images/lost.png)\n")
    with pytest.raises(SystemExit, match="shows lost.png, but none of its blocks saves that"):
        pictures.main(["page"])
