"""`boundwise check`, `generate`, `simulate`, `run` and `calibrate`. Each returns an exit status."""

from __future__ import annotations

import json
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import designs
from ..codegen.files import replacing
from ..logs.chunk import Chunk
from ..logs.columns import STEP, TIME_NAMES
from ..logs.reader import read_log
from ..logs.writer import TableWriter
from ..modeling.errors import BoundwiseError, BoundwiseWarning, listing, unknown_name
from ..observers.report.report import ADAPTIVE, UNPROVED, UNSEEN, names_with
from ..progress import ProgressBar
from ..results.records import step_times
from ..results.tables import refuse_workbook, truth_headers
from .arguments import DESIGN_KEYWORDS, READER_KEYWORDS, given
from .plant_file import PlantFile, output_set_aside
from .streaming import BoundsWriter, ConflictTally, aligned, stretches
from .trial import run_trial

if TYPE_CHECKING:
    from .mpi import Ranks


def check(options: Namespace) -> int:
    file = PlantFile(options.plant)
    design = _design(file, options)
    if options.json:  # A program that reads the report waits for a trial only if it asks for one.
        trial = {"trial": run_trial(file, design, options.trial).to_dict()} if options.trial else {}
        print(json.dumps(design.report.to_dict() | trial, indent=2))
    else:
        print(design.report, flush=True)
        if options.trial != 0:
            print(f"\n{run_trial(file, design, options.trial)}")
    return 0 if design.certified else 1


def generate(options: Namespace) -> int:
    if os.path.splitext(options.output)[1] not in (".py", ".c"):
        raise BoundwiseError(f"cannot write {options.output!r}: the name must end in .py or .c.")
    _check_targets([options.output], [options.plant])
    file = PlantFile(options.plant)
    agents = {str(name): name for name in file.model.names}
    if options.agent is not None:
        _need_network(file, "--agent")
        if options.agent not in agents:
            raise unknown_name("agent", options.agent, agents)
    design = _design(file, options)
    if options.agent is not None:
        design = design.agent(agents[options.agent])
    if options.problems is not None:
        design.problems.write(options.problems)
    design.write(options.output)
    print(f"The observer's state takes {_state_bytes(design, Path(options.output)):,} bytes.")
    _warn_if_unproved(design)
    return 0


def _state_bytes(design: designs.Design, path: Path) -> int:
    """From the text, since assembling a large plant's step once more takes long."""
    if path.suffix == ".c":
        from ..codegen.c.printer import state_bytes

        return state_bytes(path.with_suffix(".h").read_text(encoding="utf-8"))
    (doubles,) = re.findall(r"^STATE_SIZE = (\d+)", design._module_text(), re.MULTILINE)
    return 8 * int(doubles)


def simulate(options: Namespace) -> int:
    from ..modeling.simulation import simulation

    refuse_workbook(options.output)
    _check_targets([options.output], [options.plant])
    file = PlantFile(options.plant)
    signals, settings = _log_columns(file), given(options, ("mode", "noise", "seed"))
    arguments: dict[str, Any] = file.experiment() | settings
    if "time" in arguments:
        if (count := len(arguments["time"])) < options.steps:
            raise BoundwiseError(f"the plant file has {count} stamps. Give at most that --steps.")
        arguments["time"] = arguments["time"][: options.steps]
    with file.running():
        truth = simulation.simulate(file.plant, options.steps, **arguments)

    steps, columns = np.arange(options.steps), {}
    headers: tuple[str, ...]
    # An output may have taken the usual header. The reader then looks for the next one.
    headers, stamps = (STEP,), steps
    if truth.time is not None:
        headers = TIME_NAMES
        stamps = _as_written(truth.time) if file.dt is None else step_times(steps, file.dt)
    if free := [name for name in headers if name not in signals]:
        columns[free[0]] = stamps
    constants = {name: p for name, p in truth.parameters.items() if name in file.model.parameters}
    truths = truth_headers([*truth.states, *truth.unknown_inputs, *constants], signals)
    values = np.hstack(
        [truth.y, truth.u, truth.x, truth.d, np.tile([*constants.values()], (len(steps), 1))]
    )
    columns |= dict(zip([*signals, *truths.values()], values.T, strict=True))
    with replacing(options.output) as output:
        TableWriter(output, list(columns)).write(list(columns.values()))
    return 0


def _as_written(stamps: NDArray[Any]) -> NDArray[Any]:
    """Durations become seconds, with all their digits."""
    if stamps.dtype.kind != "m":
        return stamps
    counts = stamps.astype("m8[ns]").astype(np.int64).tolist()
    return np.array([f"{Decimal(count).scaleb(-9).normalize():f}" for count in counts])


def run(options: Namespace) -> int:
    if not options.mpi:
        return _run(options, None)
    from .mpi import Ranks

    with Ranks() as ranks:
        if ranks.leads:
            return _run(options, ranks)
        ranks.follow()
        return 0


def _run(options: Namespace, ranks: Ranks | None) -> int:
    refuse_workbook(options.output)
    _check_targets([options.output, options.plot], [options.plant, *options.log])
    if options.plot is not None:
        from ..plotting.drawing import image_format
        from ..plotting.plots import sketch_for

        image_format(options.plot)
    elif options.panel or options.view:
        flag = "--panel" if options.panel else "--view"
        raise BoundwiseError(f"{flag} chooses what --plot draws, so give --plot too.")
    file = PlantFile(options.plant)
    if ranks:
        _need_network(file, "--mpi")
        if file.is_uneven:
            raise BoundwiseError("--mpi needs even steps. Give the plant a dt, or leave --mpi out.")
    estimated = [*file.states, *file.model.unknown_inputs, *file.model.parameters]
    truths = truth_headers(estimated, _log_columns(file))
    chosen = dict(options.column)
    drawn = [header for header in truths.values() if options.plot is not None or header in chosen]
    chunks = _read(file, options, drawn)

    design = _design(file, options)
    _warn_if_unproved(design)
    with ProgressBar() as progress:
        observer = design.compile()
        advance = ranks.lead(design._module_text(), observer) if ranks else observer._continue
        origin, tally = observer._origin, ConflictTally()
        view = options.view or "bounds"
        sketch = None if options.plot is None else sketch_for(origin.metadata, options.panel, view)
        live = options.log == ["-"] and options.output is None
        quiet = "-" in options.log or (options.output is None and sys.stdout.isatty())

        last = None
        with _output(options.output, ranks) as output:
            writer = BoundsWriter(output, live)
            fresh = tally.watching(stretches(chunks, advance, origin))
            for stretch in aligned(writer.writing(fresh) if live else fresh):
                last = stretch.record
                if not live:
                    writer.write(stretch)
                if sketch:
                    truth = {n: stretch.extras[h] for n, h in truths.items() if h in stretch.extras}
                    sketch.add(stretch.record, truth, slice(stretch.count))
                if not quiet:
                    progress(f"Step {stretch.start + stretch.count:,}", stretch.progress)
            # The table takes its place only once the plot has.
            if sketch:
                sketch.draw(path=options.plot, time_unit=options.dt_unit or "s")
    tally.sum_up()
    if last is not None and last.origin.y is not None:
        observer._warn_of_ending(last.values[-1:], last.origin.y[-1:])
    return 1 if tally.count else 0


def calibrate(options: Namespace) -> int:
    from ..calibration import Calibration
    from ..noise.references import all_headers, joined, reference_headers

    _check_targets([options.plot], [options.plant, *options.log])
    if options.plot is not None:
        from ..plotting.drawing import image_format

        image_format(options.plot)
    file = PlantFile(options.plant)
    _log_columns(file)
    headers = reference_headers(file.model)
    log, references = joined(_read(file, options, all_headers(headers)), headers)
    if options.plot is not None and not references:
        raise BoundwiseError(
            "--plot draws residuals, which need reference columns such as "
            f"{headers[file.states[0]][0]!r}. Name them with --column, or leave --plot out."
        )
    result = Calibration(_design(file, options), lambda _: (log, references))
    print(result, flush=True)
    if options.plot is not None:
        result.plot(path=options.plot)
    return 0


def _read(file: PlantFile, options: Namespace, optional: list[str]) -> Iterator[Chunk]:
    columns: dict[str, str] = {}
    for name, header in options.column:
        if columns.setdefault(name, header) != header:
            raise BoundwiseError(f"--column gives {name!r} two headers. Keep one.")
    if twice := [log for log in options.log if options.log.count(log) > 1]:
        raise BoundwiseError(f"the log {twice[0]!r} is given twice. Give it once.")
    settings: dict[str, Any] = given(options, READER_KEYWORDS)
    chunks = read_log(
        [sys.stdin.buffer if log == "-" else log for log in options.log],
        outputs=file.outputs,
        inputs=file.inputs,
        dt=file.dt,
        uneven=file.is_uneven,
        columns=columns,
        optional=optional,
        prompt=options.command == "run" and options.output is None,
        **settings,
    )
    # A bad file is refused before the wait for a design. A stream may not have begun.
    return chunks if "-" in options.log else chain([next(chunks)], chunks)


def _output(path: str | None, ranks: Ranks | None) -> AbstractContextManager[IO[str]]:
    if path is None:
        return nullcontext(sys.stdout)
    return ranks.replacing(path) if ranks else replacing(path)


def _design(file: PlantFile, options: Namespace) -> designs.Design:
    settings: dict[str, Any] = given(options, DESIGN_KEYWORDS)
    with output_set_aside():
        return designs.design(file.plant, **settings)


def _warn_if_unproved(design: designs.Design) -> None:
    report = design.report
    outlooks = {
        UNSEEN: "which the outputs seem not to see",
        UNPROVED: "whose bounds may grow",
        ADAPTIVE: "which is left to the adaptive set",
    }
    clauses = [
        f"for {listing(names)}, {outlook}"
        for status, outlook in outlooks.items()
        if (names := names_with(status, report.widths))
    ]
    if not design.certified:
        remedy = report.first_remedy or "`boundwise check` says more."
        message = f"no width is proved {'; or '.join(clauses)}. The bounds are sound. {remedy}"
        warnings.warn(message, BoundwiseWarning, stacklevel=2)
    elif report.certified and report.first_remedy:
        warnings.warn(report.first_remedy, BoundwiseWarning, stacklevel=2)


def _need_network(file: PlantFile, flag: str) -> None:
    if not file.model.is_network:
        kind = type(file.plant).__name__
        raise BoundwiseError(f"{flag} is for a Network, and `plant` is a {kind}. Leave it out.")


def _log_columns(file: PlantFile) -> list[str]:
    if shared := [name for name in file.outputs if name in file.inputs]:
        raise BoundwiseError(
            f"{listing(shared)} names both an output and an input, which a log cannot tell apart. "
            "Rename the output."
        )
    return [*file.outputs, *file.inputs]


def _check_targets(targets: list[str | None], sources: list[str]) -> None:
    """Refuse, before any long work, what cannot be written or would destroy another file."""
    used = {os.path.realpath(path) for path in sources if path != "-"}
    for target in (path for path in targets if path is not None):
        real = os.path.realpath(target)
        if target == "-":
            raise BoundwiseError("cannot write '-'. For standard output, give /dev/stdout.")
        if os.path.isdir(real):
            raise BoundwiseError(f"cannot write {target!r}: it is a folder.")
        if os.path.exists(target) and not os.path.isfile(target):
            continue  # A device or a pipe.
        if real in used:
            raise BoundwiseError(f"cannot write {target!r}: this command also uses that file.")
        if not os.path.isdir(os.path.dirname(real)):
            raise BoundwiseError(f"cannot write {target!r}: its folder does not exist.")
        used.add(real)
