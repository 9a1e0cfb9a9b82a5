"""The kernel `advance`, which takes every instance (the plant, an agent or a mode) through a step.

It is the same for every kind of observer: it calls the program's stages, passes the agents'
messages, restarts after a conflict, and writes the output records.
"""

from ...modeling.arithmetic.floating_point import arithmetic_is_standard
from ...modeling.arithmetic.intervals import add, choose, hull, intersect
from ...modeling.arithmetic.primitives import INF, Interval, anywhere, maximum, minimum, where
from .arcs import hear_arc, join_arcs, narrow_arc
from .memory import (
    AGE,
    ALARM,
    BAD_ARITHMETIC,
    CLOCK,
    COMMIT,
    CONFLICT,
    CONFLICTING,
    EPOCH,
    EXCHANGE,
    FINE,
    FUSE,
    GATHER,
    HEAD,
    INFINITE_SAMPLE,
    LAST_MODE,
    MESSAGE_HEADER,
    NEIGHBOURS,
    PREDICT,
    RELAYED,
    REPORT,
    SEND,
    SLOTS,
    START,
    UPDATE,
    Integers,
    Memory,
    Reals,
    load,
    offset,
    store,
)
from .readings import record_conflict
from .settings import (
    ANGLE_TABLE,
    ANGLES,
    COMMON,
    FINGERPRINT,
    GIVEN,
    INSTANCE_SIZE,
    INSTANCES,
    LIVE_SIZE,
    MODES,
    NEIGHBOUR_TABLE,
    NETWORK,
    OUTBOX,
    REPORTED,
    RESIDUALS,
    ROUNDS,
    ROW_SIZE,
    SEVERAL,
    SHARING,
    STATES,
    SUMS_STEPS,
    TERMS,
    TIME_SLOT,
)
from .stages import begin, commit, predict, prepare, remember_terms, update
from .timing import step_length


def start(memory: Memory, given: Memory, reals: Reals, integers: Integers, instance: int) -> None:
    for i in range(LIVE_SIZE):
        memory[i] = 0.0
    prepare(memory, given, reals, integers, instance)
    for i in range(SLOTS):
        memory[i] = 0.0
    for i in range(LIVE_SIZE):
        memory[LIVE_SIZE + i] = memory[i]
    begin(memory, given, reals, integers, instance)
    if SUMS_STEPS:
        store(memory, TIME_SLOT, (0.0, 0.0))


def restart(memory: Memory, failed: bool) -> None:
    """Drop all that is stored, since a conflict puts all of it in doubt."""
    for i in range(LIVE_SIZE):
        if i < HEAD or i >= AGE:
            memory[i] = where(failed, memory[LIVE_SIZE + i], memory[i])


def note_conflict(memory: Memory, step: float) -> None:
    if memory[CONFLICT] > 0.0 and memory[CONFLICT + 1] != RELAYED:
        memory[EPOCH] = maximum(memory[EPOCH], step + 1.0)


def send(memory: Memory) -> None:
    note_conflict(memory, memory[CLOCK])
    memory[OUTBOX] = FINGERPRINT
    memory[OUTBOX + 1] = memory[CLOCK]
    memory[OUTBOX + 2] = memory[EPOCH]
    for i in range(COMMON):
        value = choose(memory[CONFLICT] > 0.0, (-INF, INF), load(memory, SLOTS + 2 * i))
        store(memory, OUTBOX + MESSAGE_HEADER + 2 * i, value)


def hear(memory: Memory, message: Memory, integers: Integers) -> None:
    """Intersect with a message of this step, unless only one side knows of some conflict."""
    if message[0] != FINGERPRINT or message[1] != memory[CLOCK]:
        return
    if message[2] > memory[EPOCH]:
        memory[EPOCH] = message[2]
        store(memory, CONFLICT, record_conflict(load(memory, CONFLICT), (INF, 0.0), RELAYED))
    elif message[2] == memory[EPOCH] and memory[CONFLICT] <= 0.0:
        crossing = 0.0
        for i in range(COMMON):
            heard, own = load(message, MESSAGE_HEADER + 2 * i), load(memory, SLOTS + 2 * i)
            value = intersect(heard, own)
            if ANGLES:
                value = hear_arc(own, heard) if integers[ANGLE_TABLE + i] > 0 else value
            store(memory, SLOTS + 2 * i, value)
            crossing = maximum(value[0] - value[1], crossing)
        store(
            memory, CONFLICT, record_conflict(load(memory, CONFLICT), (crossing, 0.0), NEIGHBOURS)
        )


def exchange(
    instances: Memory, integers: Integers, sending: bool, hearing: bool, first: int, last: int
) -> None:
    if sending:
        for instance in range(first, last):
            send(offset(instances, instance * INSTANCE_SIZE))
    if hearing:
        for instance in range(first, last):
            for i in range(
                integers[NEIGHBOUR_TABLE + instance], integers[NEIGHBOUR_TABLE + instance + 1]
            ):
                message = offset(instances, integers[i])
                hear(offset(instances, instance * INSTANCE_SIZE), message, integers)


def put(record: Memory, i: int, value: Interval) -> None:
    """An output record is all lower ends, all upper ends, and the conflict."""
    record[i] = value[0]
    record[REPORTED + i] = value[1]


def report(memory: Memory, record: Memory) -> None:
    """After a conflict, only the domain is left to report, and the residuals that led to it."""
    for i in range(REPORTED):
        put(record, i, load(memory, SLOTS + 2 * i))
    store(record, 2 * REPORTED, load(memory, CONFLICT))
    if anywhere(memory[CONFLICT] > 0.0):
        for i in range(REPORTED - RESIDUALS):
            domain = load(memory, LIVE_SIZE + SLOTS + 2 * i)
            put(record, i, choose(memory[CONFLICT] > 0.0, domain, load(memory, SLOTS + 2 * i)))


def instance_record(records: Memory, instance: int) -> Memory:
    if SEVERAL:
        return offset(records, (instance + 1) * (2 * REPORTED + 2))
    else:
        return records


def fuse_modes(records: Memory, integers: Integers) -> None:
    """The hull over the modes that survive, or over all their domains."""
    excess = INF
    for instance in range(INSTANCES):
        excess = minimum(instance_record(records, instance)[2 * REPORTED], excess)
    for i in range(REPORTED):
        put(records, i, (INF, -INF))
        for instance in range(INSTANCES):
            record, fused = instance_record(records, instance), (records[i], records[REPORTED + i])
            counts = (record[2 * REPORTED] <= 0.0) | (excess > 0.0)
            own = record[i], record[REPORTED + i]
            joined = hull(fused, own)
            if ANGLES:
                joined = join_arcs(fused, own) if integers[ANGLE_TABLE + i] > 0 else joined
            put(records, i, choose(counts, joined, fused))
    store(records, 2 * REPORTED, (excess, where(excess > 0.0, LAST_MODE, 0.0)))


def fuse_agents(instances: Memory, records: Memory, integers: Integers) -> None:
    """The intersection over the agents, or the domain in every record after a conflict."""
    conflict = 0.0, 0.0
    for i in range(REPORTED):
        put(records, i, (-INF, INF))
    for instance in range(INSTANCES):
        record = instance_record(records, instance)
        if record[2 * REPORTED] > 0.0 and (conflict[0] <= 0.0 or conflict[1] == RELAYED):
            conflict = load(record, 2 * REPORTED)
        for i in range(REPORTED):
            fused, own = (records[i], records[REPORTED + i]), (record[i], record[REPORTED + i])
            common = intersect(fused, own)
            if ANGLES:
                common = narrow_arc(fused, own) if integers[ANGLE_TABLE + i] > 0 else common
            put(records, i, common)
    for i in range(REPORTED):
        conflict = record_conflict(conflict, (records[i], records[REPORTED + i]), NEIGHBOURS)
    if conflict[0] > 0.0:
        for i in range(REPORTED):
            put(records, i, load(instances, LIVE_SIZE + SLOTS + 2 * i))
        for instance in range(INSTANCES):
            record = instance_record(records, instance)
            for i in range(2 * REPORTED):
                record[i] = records[i]
            store(
                record,
                2 * REPORTED,
                record_conflict(load(record, 2 * REPORTED), (INF, 0.0), RELAYED),
            )
    store(records, 2 * REPORTED, conflict)


def alarm(memory: Memory) -> None:
    """Links may be one-way or few, so messages alone would not reach every agent at once."""
    store(memory, CONFLICT, record_conflict(load(memory, CONFLICT), (INF, 0.0), RELAYED))
    memory[EPOCH] = memory[CLOCK] + 1.0


def same_box(memory: Memory, other: Memory) -> bool:
    for i in range(SLOTS, SLOTS + 2 * COMMON):
        if memory[i] != other[i]:
            return False
    return memory[CONFLICT] <= 0.0


def copy_prediction(memory: Memory, other: Memory) -> None:
    for i in range(SLOTS, SLOTS + 2 * (COMMON + TERMS)):
        if i < SLOTS + 2 * STATES or i >= SLOTS + 2 * REPORTED:
            memory[i] = other[i]


def advance(
    instances: Memory,
    given: Memory,
    reals: Reals,
    integers: Integers,
    records: Memory,
    phases: int,
    first: int,
    last: int,
) -> None:
    """Take the instances from `first` up to `last` through some phases of one step."""
    if phases & START:
        for instance in range(first, last):
            start(offset(instances, instance * INSTANCE_SIZE), given, reals, integers, instance)
    if phases & UPDATE:
        if MODES:
            least = INF
            for instance in range(INSTANCES):
                least = minimum(instances[instance * INSTANCE_SIZE + CONFLICT], least)
        for instance in range(first, last):
            memory = offset(instances, instance * INSTANCE_SIZE)
            if MODES:
                failed = least > 0.0  # A mode that has fallen stays down until all have.
                for i in range(REPORTED - RESIDUALS, REPORTED):
                    store(memory, SLOTS + 2 * i, (-INF, INF))
            else:
                failed = memory[CONFLICT] > 0.0
            if anywhere(failed):
                if NETWORK:
                    note_conflict(memory, memory[CLOCK] - 1.0)
                restart(memory, failed)
            if anywhere(memory[CONFLICT] <= 0.0):
                update(memory, given, reals, integers, instance)
    if NETWORK:
        if phases & EXCHANGE:
            for _ in range(ROUNDS):
                exchange(instances, integers, True, True, first, last)
        exchange(instances, integers, phases & SEND > 0, phases & GATHER > 0, first, last)
    for instance in range(first, last):
        memory = offset(instances, instance * INSTANCE_SIZE)
        if phases & COMMIT > 0 and anywhere(memory[CONFLICT] <= 0.0):
            commit(memory, given, reals, integers, instance)
        if phases & REPORT:
            report(memory, instance_record(records, instance))
    if SEVERAL:
        if phases & FUSE:
            if MODES:
                fuse_modes(records, integers)
            else:
                fuse_agents(instances, records, integers)
        if NETWORK:
            if phases & ALARM > 0 and records[2 * REPORTED] > 0.0:
                for instance in range(first, last):
                    alarm(offset(instances, instance * INSTANCE_SIZE))
    if phases & PREDICT:
        if SHARING:
            repeated = False
        for instance in range(first, last):
            memory = offset(instances, instance * INSTANCE_SIZE)
            if SHARING:
                repeats = repeated
                repeated = instance + 1 < last and same_box(memory, offset(memory, INSTANCE_SIZE))
                if repeats:
                    copy_prediction(memory, offset(instances, (instance - 1) * INSTANCE_SIZE))
                else:
                    predict(memory, given, reals, integers, instance)
                remember_terms(memory, given, reals, integers, instance)
            else:
                if anywhere(memory[CONFLICT] <= 0.0):
                    predict(memory, given, reals, integers, instance)
            memory[CLOCK] = memory[CLOCK] + 1.0
            memory[AGE] = memory[AGE] + 1.0
            if SUMS_STEPS:
                store(
                    memory, TIME_SLOT, add(load(memory, TIME_SLOT), step_length(given, GIVEN - 2))
                )


def advance_rows(
    instances: Memory,
    given: Memory,
    reals: Reals,
    integers: Integers,
    records: Memory,
    rows: int,
    phases: int,
    first: int,
    last: int,
) -> int:
    """`advance` for each row of y and u in `given`. Only the first can start the observer."""
    if not arithmetic_is_standard(reals):
        return BAD_ARITHMETIC
    infinite, conflict = False, False
    for i in range(rows * GIVEN):
        infinite = infinite | (abs(given[i]) == INF)
    if infinite:
        return INFINITE_SAMPLE
    if INSTANCES == 1:  # As constants, these let the compiler drop the loops over instances.
        first, last = 0, 1
    for k in range(rows):
        results = offset(records, k * ROW_SIZE)
        advance(instances, offset(given, k * GIVEN), reals, integers, results, phases, first, last)
        conflict = conflict | (results[2 * REPORTED] > 0.0)
        phases = phases & ~START
    return CONFLICTING if conflict else FINE
