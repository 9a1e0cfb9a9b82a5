"""A look at the adaptive sets of a running observer, so that tests can tell what really ran."""

from dataclasses import dataclass

from boundwise.codegen.adaptive import layout as fields


@dataclass
class RunningSet:
    instance: object  # The name of its agent or mode.
    members: list
    pieces: list  # The box of each, as an array with a row for each member.


def running_sets(observer):
    engine, sets = observer._engine, []
    for i, instance in enumerate(engine.metadata.memory):
        memory, names = engine.instance(i), observer._origin.instances or [None]
        for part in instance.sets:
            if memory[part.status] == fields.RUNNING:
                numbers = range(1, 1 + int(memory[part.area + fields.AREA_PIECES]))
                starts = [part.first_set + n * part.set_size + fields.SET_BOX for n in numbers]
                boxes = [memory[at:][: 2 * len(part.states)].reshape(-1, 2).copy() for at in starts]
                sets.append(RunningSet(names[i], part.states, boxes))
    return sets


def piece_count(observer):
    return sum(len(part.pieces) for part in running_sets(observer))
