"""The kernel that takes every unit through a step. It is the same for every kind of observer."""

from ...modeling.arithmetic.intervals import choose, hull, meet
from ...modeling.arithmetic.primitives import INF, Interval, maximum, minimum, where
from .memory import (
    AGE,
    ALARM,
    CLOCK,
    EPOCH,
    EXCHANGE,
    FAULT,
    FUSE,
    GATHER,
    HEAD,
    LAST_MODE,
    MEASURE,
    MESSAGE_HEADER,
    NEIGHBOURS,
    PREDICT,
    RELAYED,
    REPORT,
    SEND,
    SETTLE,
    SLOTS,
    START,
    Integers,
    Memory,
    Reals,
    anywhere,
    load,
    offset,
    store,
)
from .readings import blame
from .settings import (
    COMMON,
    FINGERPRINT,
    LIVE_SIZE,
    MODES,
    NEIGHBOUR_TABLE,
    NETWORK,
    OUTBOX,
    REPORTED,
    ROUNDS,
    SEVERAL,
    SHARING,
    SOURCES,
    STATES,
    UNIT_SIZE,
    UNITS,
)
from .stages import begin, measure, model, prepare, record, settle


def start(memory: Memory, given: Memory, reals: Reals, integers: Integers, unit: int) -> None:
    for i in range(LIVE_SIZE):
        memory[i] = 0.0
    prepare(memory, given, reals, integers, unit)
    for i in range(SLOTS):
        memory[i] = 0.0
    for i in range(LIVE_SIZE):
        memory[LIVE_SIZE + i] = memory[i]
    begin(memory, given, reals, integers, unit)


def restart(memory: Memory, failed: bool) -> None:
    """Drop all that is stored, since a conflict makes all of it suspect."""
    for i in range(LIVE_SIZE):
        if i < HEAD or i >= AGE:
            memory[i] = where(failed, memory[LIVE_SIZE + i], memory[i])


def note_conflict(memory: Memory, step: float) -> None:
    if memory[FAULT] > 0.0 and memory[FAULT + 1] != RELAYED:
        memory[EPOCH] = maximum(memory[EPOCH], step + 1.0)


def send(memory: Memory) -> None:
    note_conflict(memory, memory[CLOCK])
    memory[OUTBOX] = FINGERPRINT
    memory[OUTBOX + 1] = memory[CLOCK]
    memory[OUTBOX + 2] = memory[EPOCH]
    for i in range(COMMON):
        value = choose(memory[FAULT] > 0.0, (-INF, INF), load(memory, SLOTS + 2 * i))
        store(memory, OUTBOX + MESSAGE_HEADER + 2 * i, value)


def hear(memory: Memory, message: Memory) -> None:
    """Intersect with a message of this step, unless only one side knows of some conflict."""
    if message[0] != FINGERPRINT or message[1] != memory[CLOCK]:
        return
    if message[2] > memory[EPOCH]:
        memory[EPOCH] = message[2]
        store(memory, FAULT, blame(load(memory, FAULT), (INF, 0.0), RELAYED))
    elif message[2] == memory[EPOCH] and memory[FAULT] <= 0.0:
        crossing = 0.0
        for i in range(COMMON):
            value = meet(load(message, MESSAGE_HEADER + 2 * i), load(memory, SLOTS + 2 * i))
            store(memory, SLOTS + 2 * i, value)
            crossing = maximum(value[0] - value[1], crossing)
        store(memory, FAULT, blame(load(memory, FAULT), (crossing, 0.0), NEIGHBOURS))


def exchange(
    units: Memory, integers: Integers, sending: bool, hearing: bool, first: int, last: int
) -> None:
    if sending:
        for unit in range(first, last):
            send(offset(units, unit * UNIT_SIZE))
    if hearing:
        for unit in range(first, last):
            for i in range(integers[NEIGHBOUR_TABLE + unit], integers[NEIGHBOUR_TABLE + unit + 1]):
                hear(offset(units, unit * UNIT_SIZE), offset(units, integers[i]))


def put(view: Memory, i: int, value: Interval) -> None:
    """A view is all lower ends, all upper ends, and the fault."""
    view[i] = value[0]
    view[REPORTED + i] = value[1]


def report(memory: Memory, view: Memory) -> None:
    """After a conflict, only the domain is left to report."""
    for i in range(REPORTED):
        put(view, i, load(memory, SLOTS + 2 * i))
    store(view, 2 * REPORTED, load(memory, FAULT))
    if anywhere(memory[FAULT] > 0.0):
        for i in range(REPORTED):
            domain = load(memory, LIVE_SIZE + SLOTS + 2 * i)
            put(view, i, choose(memory[FAULT] > 0.0, domain, load(memory, SLOTS + 2 * i)))


def unit_view(views: Memory, unit: int) -> Memory:
    if SEVERAL:
        return offset(views, (unit + 1) * (2 * REPORTED + 2))
    else:
        return views


def fuse_modes(views: Memory) -> None:
    """The hull over the modes that survive, or over all their domains."""
    excess = INF
    for unit in range(UNITS):
        excess = minimum(unit_view(views, unit)[2 * REPORTED], excess)
    for i in range(REPORTED):
        put(views, i, (INF, -INF))
        for unit in range(UNITS):
            view, fused = unit_view(views, unit), (views[i], views[REPORTED + i])
            counts = (view[2 * REPORTED] <= 0.0) | (excess > 0.0)
            put(views, i, choose(counts, hull(fused, (view[i], view[REPORTED + i])), fused))
    store(views, 2 * REPORTED, (excess, where(excess > 0.0, LAST_MODE, 0.0)))


def fuse_agents(units: Memory, views: Memory) -> None:
    """The intersection over the agents, or the domain in every view if there is a conflict."""
    fault = 0.0, 0.0
    for i in range(REPORTED):
        put(views, i, (-INF, INF))
    for unit in range(UNITS):
        view = unit_view(views, unit)
        if view[2 * REPORTED] > 0.0 and (fault[0] <= 0.0 or fault[1] == RELAYED):
            fault = load(view, 2 * REPORTED)
        for i in range(REPORTED):
            put(views, i, meet((views[i], views[REPORTED + i]), (view[i], view[REPORTED + i])))
    for i in range(REPORTED):
        fault = blame(fault, (views[i], views[REPORTED + i]), NEIGHBOURS)
    if fault[0] > 0.0:
        for i in range(REPORTED):
            put(views, i, load(units, LIVE_SIZE + SLOTS + 2 * i))
        for unit in range(UNITS):
            view = unit_view(views, unit)
            for i in range(2 * REPORTED):
                view[i] = views[i]
            store(view, 2 * REPORTED, blame(load(view, 2 * REPORTED), (INF, 0.0), RELAYED))
    store(views, 2 * REPORTED, fault)


def alarm(memory: Memory) -> None:
    """Links may be one-way or few, so messages alone would not reach every agent at once."""
    store(memory, FAULT, blame(load(memory, FAULT), (INF, 0.0), RELAYED))
    memory[EPOCH] = memory[CLOCK] + 1.0


def same_box(memory: Memory, other: Memory) -> bool:
    for i in range(SLOTS, SLOTS + 2 * COMMON):
        if memory[i] != other[i]:
            return False
    return memory[FAULT] <= 0.0


def copy_model(memory: Memory, other: Memory) -> None:
    for i in range(SLOTS, SLOTS + 2 * (COMMON + SOURCES)):
        if i < SLOTS + 2 * STATES or i >= SLOTS + 2 * REPORTED:
            memory[i] = other[i]


def advance(
    units: Memory,
    given: Memory,
    reals: Reals,
    integers: Integers,
    views: Memory,
    phases: int,
    first: int,
    last: int,
) -> None:
    """Take the units from `first` up to `last` through some phases of one step."""
    if phases & START:
        for unit in range(first, last):
            start(offset(units, unit * UNIT_SIZE), given, reals, integers, unit)
    if phases & MEASURE:
        if MODES:
            least = INF
            for unit in range(UNITS):
                least = minimum(units[unit * UNIT_SIZE + FAULT], least)
        for unit in range(first, last):
            memory = offset(units, unit * UNIT_SIZE)
            if MODES:
                failed = least > 0.0  # A mode that has fallen stays down until all have.
            else:
                failed = memory[FAULT] > 0.0
            if anywhere(failed):
                if NETWORK:
                    note_conflict(memory, memory[CLOCK] - 1.0)
                restart(memory, failed)
            if anywhere(memory[FAULT] <= 0.0):
                measure(memory, given, reals, integers, unit)
    if NETWORK:
        if phases & EXCHANGE:
            for _ in range(ROUNDS):
                exchange(units, integers, True, True, first, last)
        exchange(units, integers, phases & SEND > 0, phases & GATHER > 0, first, last)
    for unit in range(first, last):
        memory = offset(units, unit * UNIT_SIZE)
        if phases & SETTLE > 0 and anywhere(memory[FAULT] <= 0.0):
            settle(memory, given, reals, integers, unit)
        if phases & REPORT:
            report(memory, unit_view(views, unit))
    if SEVERAL:
        if phases & FUSE:
            if MODES:
                fuse_modes(views)
            else:
                fuse_agents(units, views)
        if NETWORK:
            if phases & ALARM > 0 and views[2 * REPORTED] > 0.0:
                for unit in range(first, last):
                    alarm(offset(units, unit * UNIT_SIZE))
    if phases & PREDICT:
        if SHARING:
            repeated = False
        for unit in range(first, last):
            memory = offset(units, unit * UNIT_SIZE)
            if SHARING:
                repeats = repeated
                repeated = unit + 1 < last and same_box(memory, offset(memory, UNIT_SIZE))
                if repeats:
                    copy_model(memory, offset(units, (unit - 1) * UNIT_SIZE))
                else:
                    model(memory, given, reals, integers, unit)
                record(memory, given, reals, integers, unit)
            else:
                if anywhere(memory[FAULT] <= 0.0):
                    model(memory, given, reals, integers, unit)
            memory[CLOCK] = memory[CLOCK] + 1.0
            memory[AGE] = memory[AGE] + 1.0
