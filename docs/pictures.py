"""Makes the manual's pictures. Run it from the repository's root, as `python -m docs.pictures`.

A page that shows images/NAME.png has a Python block that saves NAME.png. This runs the blocks of
each such page in an empty folder, and keeps small copies of the pictures that the page shows.
"""

import argparse
import re
import sys
from collections.abc import Sequence
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
from PIL import Image

from benchmarks.gallery.pictures import draw

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
GALLERY = IMAGES / "gallery"
MADE_BY_BENCH = IMAGES / "benchmark.png"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DOTS_PER_INCH, COLOURS = 110, 192  # These keep a picture to some tens of kB.


def blocks(page: Path) -> list[str]:
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def shown(page: Path) -> list[Path]:
    """The pictures of that page that are made here."""
    targets = re.findall(r"!\[[^]]*\]\(([^)]+\.png)\)", page.read_text("utf-8"))
    paths = dict.fromkeys((page.parent / target).resolve() for target in targets)
    return [path for path in paths if path != MADE_BY_BENCH]


def make(page: Path, pictures: Sequence[Path]) -> None:
    with TemporaryDirectory() as folder, chdir(folder):
        if any(picture.parent != GALLERY for picture in pictures):
            run_blocks(page, folder)
        for picture in pictures:
            made = Path(picture.name)
            if picture.parent == GALLERY:  # Too slow for a block, which the tests would run.
                draw(picture.stem, made)
            if not made.exists():
                raise SystemExit(f"{page.name} shows {made}, but none of its blocks saves that.")
            shrink(made, picture)
            print(f"{picture.name}: {picture.stat().st_size / 1000:.0f} kB", flush=True)


def run_blocks(page: Path, folder: str) -> None:
    names = {"__name__": "manual"}
    sys.path.insert(0, folder)  # A page may import a module that it has generated.
    try:
        with redirect_stdout(StringIO()):
            for number, block in enumerate(blocks(page), start=1):
                exec(compile(block, f"{page.name}, block {number}", "exec"), names)
    finally:
        sys.path.remove(folder)


def shrink(source: Path, target: Path) -> None:
    with Image.open(source) as image:
        scale = min(1, DOTS_PER_INCH / image.info.get("dpi", [DOTS_PER_INCH])[0])
        size = round(scale * image.width), round(scale * image.height)
        small = image.convert("RGB").resize(size, Image.Resampling.HAMMING)
    target.parent.mkdir(exist_ok=True)
    # This method keeps rare colours, such as those of a few marks.
    palette = small.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2)
    palette.save(target, optimize=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m docs.pictures", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="a picture or a page, as in robot")
    names = {Path(name).stem for name in parser.parse_args(arguments).names}
    if unknown := names - {path.stem for page in PAGES for path in (page, *shown(page))}:
        parser.error(f"no page or picture is named {', '.join(sorted(unknown))}")
    matplotlib.use("agg")
    done: set[Path] = set()  # A later page may show a picture again, without its code.
    for page in PAGES:
        own = [picture for picture in shown(page) if picture not in done]
        done.update(own)
        make(page, [picture for picture in own if not names or names & {page.stem, picture.stem}])


if __name__ == "__main__":
    main()
