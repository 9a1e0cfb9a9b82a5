"""The manual's code runs, a page at a time, and prints what the page shows. Its links lead somewhere.

- A page's `python` blocks share their variables, and run in an empty folder beside `examples/`.
- So do the commands in its `sh` blocks that use `boundwise` or look at a file. Those that install
  or build something are left out.
- A block whose first line is a comment such as `# tank.py` is also saved under that name.
- A `text` block directly after code is what that code prints. Spacing is free, `...` stands for
  anything, whole numbers must be equal, and other numbers may be off by `TOLERANCE`.
"""

import io
import os
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.harness import ROOT

from boundwise.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# Last bits can change the adaptive set's choices, and so its widths by a few percent.
TOLERANCE = Decimal("0.05")

FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:\.(?!\.)\d*)?(?:e[-+]?\d+)?")
RUNNABLE = re.compile(r"(boundwise|cat|head|tail) ")


class Block(NamedTuple):
    line: int
    language: str
    text: str
    shown: str | None  # The output that the page gives for it.


def blocks(page):
    source = page.read_text(encoding="utf-8")
    fences = list(FENCE.finditer(source))
    for fence, after in zip(fences, [*fences[1:], None], strict=False):
        has_output = after and after[1] == "text" and source[fence.end() : after.start()].isspace()
        line = source.count("\n", 0, fence.start()) + 1
        yield Block(line, fence[1], fence[2], after[2] if has_output else None)


def commands(block):
    lines = block.text.replace("\\\n", " ").splitlines()
    return [line for line in lines if line.strip() and not line.startswith("#")]


def is_code(block):
    is_shell = block.language == "sh" and any(map(RUNNABLE.match, commands(block)))
    return is_shell or block.language == "python"


def run_command(command):
    """What a terminal would show. A plain `boundwise` runs in this process, which saves its start."""
    words = shlex.split(command, comments=True)
    if words[0] == "boundwise" and not {"|", "<", ">"} & set(words):
        with redirect_stdout(io.StringIO()) as terminal, redirect_stderr(terminal):
            status = main(words[1:])
        text = terminal.getvalue()
    else:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        status, text = done.returncode, done.stdout
    is_verdict = status == 1 and re.search(r"boundwise (check|run) ", command)
    assert status == 0 or is_verdict, f"{command!r} ended with status {status}:\n{text}"
    return text


def outputs(page):
    """Run the page in the current folder, and yield each block with what it printed."""
    Path("examples").symlink_to(ROOT / "examples")
    names = {"__name__": "manual"}
    for block in blocks(page):
        if file := re.match(r"# (\w+\.(?:py|csv))\n", block.text):
            Path(file[1]).write_text(block.text, encoding="utf-8")
        if block.language == "python":
            with redirect_stdout(io.StringIO()) as printed:
                exec(compile("\n" * block.line + block.text, str(page), "exec"), names)
            yield block, printed.getvalue()
        elif block.language == "sh":
            texts = [run_command(line) for line in commands(block) if RUNNABLE.match(line)]
            if len(texts) == len(commands(block)):
                yield block, "".join(texts)


def tokens(text):
    return re.findall(rf"{NUMBER.pattern}|\w+|\S", text)


def is_close(shown, real):
    """Of two digits or more, the last may also have been rounded the other way."""
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(real)) or not {".", "e"} & {*shown, *real}:
        return shown == real
    _, digits, exponent = Decimal(shown).as_tuple()
    last_digit = Decimal(1).scaleb(exponent) if len(digits) > 1 else 0
    return abs(Decimal(shown) - Decimal(real)) <= max(TOLERANCE * abs(Decimal(shown)), last_digit)


def matches(shown, real):
    first, *rest = parts = [tokens(part) for part in shown.split("...")]
    real = tokens(real)

    def fits(part, start):
        there = real[start : start + len(part)]
        return len(there) == len(part) and all(map(is_close, part, there))

    if not rest:
        return len(first) == len(real) and fits(first, 0)
    end = len(first)
    for part in parts[1:-1]:
        start = next((i for i in range(end, len(real) + 1) if fits(part, i)), len(real) + 1)
        end = start + len(part)
    start = len(real) - len(parts[-1])
    return fits(first, 0) and start >= end and fits(parts[-1], start)


@pytest.mark.filterwarnings("ignore::boundwise.BoundwiseWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(map(is_code, blocks(page)))], ids=lambda p: p.name
)
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    request.addfinalizer(lambda: plt.close("all"))
    with np.printoptions():  # A page may set its own.
        wrong = [
            f"{page.name}:{block.line} shows\n{block.shown}\nbut prints\n{printed}"
            for block, printed in outputs(page)
            if block.shown is not None and not matches(block.shown, printed)
        ]
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)


@pytest.mark.parametrize(
    ("shown", "real", "expected"),
    [
        ("[0.1  1.67]", "[0.1 1.7]\n", True),
        ("1.67", "1.8", False),
        ("0.11", "0.12", True),
        ("0.1", "0.2", False),
        ("0.5", "-0.5", False),
        ("1.", "1.01", True),
        ("row 650", "row 651", False),
        ("1e+09", "inf", False),
        ("certified", "not certified", False),
        ("a", "a b", False),
        ("a ... d ...", "a b c d", True),
        ("a ... c ... b", "a b c", False),
        ("a ... x ...", "a b", False),
        ("a b ... b c", "a b c", False),
        ("... 2.0", "1 2.01", True),
    ],
)
def test_outputs_are_compared_as_described(shown, real, expected):
    assert matches(shown, real) == expected


def anchors(page):
    """The headings of a page, as GitHub spells them in a link."""
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        text = re.sub(r"`[^`]*`", "", FENCE.sub("", page.read_text("utf-8")))
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)", text):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name} links to {link}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_readmes_figures_are_those_of_the_benchmarks():
    page = (ROOT / "docs/benchmarks.md").read_text()
    readme = " ".join((ROOT / "README.md").read_text().split())

    def cells(label):
        """Of each line of a table that starts so."""
        lines = re.findall(rf"^\| {re.escape(label)} \|(.*)\|$", page, re.MULTILINE)
        return [[cell.split()[0].replace(",", "") for cell in line.split("|")] for line in lines]

    (gains,) = cells("default `run` against the EKF")
    assert f"{min(gains, key=float)} to {max(gains, key=float)} times as fast" in readme
    slowest = min(float(cells(path.stem)[0][4]) for path in ROOT.glob("examples/gallery/*.py"))
    assert f"by up to {1 / slowest:.0f} times" in readme
    ours, *_, starts = cells("boundwise default")
    assert f"first bounds in {starts[1]} s" in readme
    assert f"compiles for {re.search(r'first use on the machine took (.*) s', page)[1]} s" in readme
    for peer in ("natural", "expanded"):
        for own, theirs in zip(ours, cells(f"immrax {peer}")[0], strict=True):
            assert theirs == "-" or float(theirs) >= float(own) * (2 if peer == "expanded" else 1)
