"""The `boundwise` commands and their flags. Nothing heavy is imported, so that help is immediate."""

import argparse
from typing import Any

from .. import __version__

DESIGN_KEYWORDS = ("window", "synthesis", "form", "coordinates", "cells", "adaptive", "pieces")
_SWITCH = {"auto": "auto", "on": True, "true": True, "off": False, "false": False}
READER_KEYWORDS = (
    *("encoding", "delimiter", "decimal", "sheet", "day_first"),
    *("time_unit", "dt_unit", "tolerance", "max_gap", "skip_extra_rows", "hold_inputs"),
)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="boundwise",
        description="Guaranteed state bounds from a plant written in sympy.",
        epilog="Exit status: 0; 1 if check cannot prove stability or run meets a conflict; "
        "2 for bad input.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"boundwise {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        subparser = commands.add_parser(
            name, help=purpose, description=sentence, allow_abbrev=False
        )
        subparser.add_argument(
            "plant", metavar="PLANT.py", help="a Python file that defines `plant`"
        )
        return subparser

    check = command("check", "design an observer, and report what is proved")
    check.add_argument("--json", action="store_true", help="print the report as JSON")
    trial = check.add_mutually_exclusive_group().add_argument
    trial(
        "--trial",
        type=_count,
        metavar="STEPS",
        help="the length of the simulated trial run (default: the file's `steps`, or 200)",
    )
    trial("--no-trial", action="store_const", const=0, dest="trial", help="skip the trial run")
    _design_flags(check)

    generate = command("generate", "write an observer that stands alone, in Python or C")
    generate.add_argument("-o", "--output", required=True, metavar="OBSERVER.py|OBSERVER.c")
    generate.add_argument("--problems", metavar="DIR", help="also write the synthesis problems")
    generate.add_argument("--agent", metavar="NAME", help="only this agent of a network")
    _design_flags(generate)

    add = command("simulate", "write a log of the plant, with its true states").add_argument
    add("--steps", type=int, required=True, metavar="N", help="how many rows")
    add("-o", "--output", required=True, metavar="LOG.csv")
    add("--mode", metavar="NAME", help="the true mode (default: the first)")
    add("--seed", type=int, default=0, metavar="N", help="of the noise (default: 0)")
    add(
        "--noise",
        choices=("uniform", "normal", "corners"),
        default="uniform",
        help="anywhere in its range (default), mostly near its middle, or at its ends",
    )

    run = command("run", "bound the state on every row of a log")
    add = run.add_argument
    add(
        "log",
        nargs="+",
        metavar="LOG.csv",
        help="CSV, TSV, xlsx, Parquet or MAT; several are merged by time; "
        "- answers each line of standard input",
    )
    add("-o", "--output", metavar="BOUNDS.csv", help="default: standard output")
    add("--plot", metavar="FILE.png", help="also draw the bounds, as .png, .pdf or .svg")
    add("--panel", action="append", metavar="NAME", help="plot only this name; may be repeated")
    add(
        "--view",
        choices=("bounds", "error", "width", "plane", "parameters"),
        help="what --plot draws (default: bounds)",
    )
    add("--mpi", action="store_true", help="spread a network's agents over the ranks of mpiexec")
    _reader_flags(run)
    _design_flags(run)

    calibrate = command("calibrate", "find the least noise ranges that a log does not contradict")
    add = calibrate.add_argument
    add("log", nargs="+", metavar="LOG.csv", help="as for run; - reads all of standard input")
    add("--plot", metavar="FILE.png", help="also draw the residuals of the reference columns")
    _reader_flags(calibrate)
    _design_flags(calibrate)
    return top


def given(options: argparse.Namespace, keywords: tuple[str, ...]) -> dict[str, object]:
    """The keywords that the user set. The library keeps the defaults."""
    return {key: value for key in keywords if (value := getattr(options, key)) is not None}


def _design_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("design").add_argument
    add("--window", type=_window, metavar="N", help="past steps that a bound uses (default: auto)")
    add(
        "--synthesis",
        metavar="NAME",
        help="width (default), l1, hinf or ultimate; for a network width, l1, milp, cpdn or cpdn_width",
    )
    add("--form", choices=("centered", "jss"), help="how nonlinear terms are split")
    add("--coordinates", choices=("sylvester",), help="also track these directions")
    add("--cells", type=int, metavar="N", help="cut the box into N parts along each state")
    add(
        "--adaptive",
        type=_switch,
        metavar="auto|on|off",
        help="a set that is linearised at every step (default: auto, where it pays)",
    )
    add("--pieces", type=_pieces, metavar="N", help="the most that it is cut into (default: auto)")


def _reader_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("reading the log")
    add = group.add_argument
    add(
        "--column",
        action="append",
        default=[],
        type=_column,
        metavar="NAME=HEADER",
        help="the header or number of an output, an input or the time; time= ignores the stamps; "
        "LOG:NAME=HEADER is for one of several logs",
    )
    add("--delimiter", type=_delimiter, metavar="CHARACTER", help="between cells; \\t is a tab")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--sheet", metavar="NAME", help="of an xlsx workbook")
    order = group.add_mutually_exclusive_group().add_argument
    order("--day-first", action="store_const", const=True, help="01/02 is 1 February")
    order(
        "--month-first",
        action="store_const",
        const=False,
        dest="day_first",
        help="01/02 is 2 January",
    )
    add("--time-unit", metavar="UNIT", help="of the stamps: ns, us, ms, s, min, h or d")
    add("--dt-unit", metavar="UNIT", help="of the plant's dt (default: s)")
    add("--tolerance", type=float, metavar="SHARE", help="of dt that a stamp may be off by")
    add("--max-gap", type=int, metavar="STEPS", help="the longest gap that is predicted across")
    switch: dict[str, Any] = {"action": "store_const", "const": True}
    add("--skip-extra-rows", **switch, help="those between steps, and repeats that disagree")
    add("--hold-inputs", **switch, help="a missing input keeps its last value")


def _window(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a whole number or auto, not {text!r}") from None


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")
    return int(text)


def _pieces(text: str) -> int | str:
    return text if text == "auto" else _count(text)


def _switch(text: str) -> object:
    if text.lower() not in _SWITCH:
        raise argparse.ArgumentTypeError(f"expected auto, on or off, not {text!r}")
    return _SWITCH[text.lower()]


def _column(text: str) -> tuple[str, str]:
    name, equals, header = text.partition("=")
    if not name or not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=HEADER, not {text!r}")
    return name, header


def _delimiter(text: str) -> str:
    return "\t" if text in ("\\t", "tab") else text
