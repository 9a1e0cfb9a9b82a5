"""Khajenejad, Jin and Yong: state and model estimation of partially known nonlinear systems.

It runs the paper's predator and prey, where nothing is known of the dynamics of d but a Euclidean
Lipschitz constant, and draws its Figures 1 to 4. The example in predator_prey.py, which knows that
d changes slowly, runs beside it.
"""

import math

import numpy as np
import sympy as sp
from learned_framers import LearnedFramers
from shared import arguments, draw_framers, example, panels, print_widths, run, save

import boundwise as bw

LIPSCHITZ = 1.0001  # Of `true_dynamics`, whose slopes are at most 0.001, 0.001, 1 and 0.01.
NOISE = np.array([-0.1, 0.1])


def true_dynamics(x1, x2, d, w3):
    return d + 0.001 * (math.cos(x1) - math.sin(x2)) + 0.01 * w3


def wholly_unknown(system):
    h = bw.unknown_function("h", lipschitz=LIPSCHITZ, norm=2, prior=system.domain[system.drive])
    return bw.Plant(
        system.known | {system.drive: h(system.x1, system.x2, system.drive, system.w3)},
        outputs=system.outputs,
        noise=system.noise,
        initial=system.initial,
        domain=system.domain,
        dt=system.h,
        name="wholly_unknown",
    )


def updated(box, reading, drive):
    """The measurement update (9): the pseudo-inverse of an abstraction of the outputs."""
    box, allowed = box.copy(), reading + NOISE[:, None]
    planes = bw.affine_abstraction(sp.sin(drive), {drive: tuple(box[:, 2])})
    allowed[:, 2] = (allowed[:, 2] - [planes.upper[0], planes.lower[0]]) / planes.slope[0, 0]
    return np.array([np.maximum(box[0], allowed[0]), np.minimum(box[1], allowed[1])])


def published_framers(system, y):
    """The observer (4) to (6), in which a sample pairs a step's arguments with the next d."""
    noises = dict.fromkeys([system.w1, system.w2], tuple(NOISE))
    propagate = bw.decomposition_function([*system.known.values()], system.domain | noises).bounds
    box, domain = (
        np.array([*sides.values()], float).T for sides in (system.initial, system.domain)
    )
    model, arguments_before, framers = LearnedFramers(LIPSCHITZ, domain[:, 2]), None, []
    for reading in y:
        for _ in range(2):
            box = updated(box, reading, system.drive)
        framers.append(box)
        if arguments_before is not None:
            model.add(*arguments_before, *box[:, 2])
        arguments_before = np.column_stack([box, NOISE])
        known = np.array(propagate(*np.column_stack([box, NOISE, NOISE])))
        box = np.column_stack([known, model.over(*arguments_before)]).clip(*domain)
    return tuple(np.swapaxes(framers, 0, 1))


def main():
    options, system = arguments(__doc__, steps=250).parse_args(), example("predator_prey")
    plant = wholly_unknown(system)
    truth = bw.simulate(plant, options.steps, functions={"h": true_dynamics})
    design = bw.design(plant)
    observer = design.compile()
    bounds = observer.run(truth.y)
    _, partly_known = run(system.plant, truth)

    published = published_framers(system, truth.y)
    methods = {
        "published, corrected": published,
        "Boundwise's default": (bounds.lower, bounds.upper),
        "Boundwise, told that d is slow": (partly_known.lower, partly_known.upper),
    }
    print_widths("Mean widths on predator and prey", bounds.states, truth.x, methods)

    figure, axes = panels(3)
    bounds.plot(truth=truth, ax=axes, label="Boundwise")
    draw_framers(axes, bounds.time, published, "published, corrected")
    save(figure, options.figures, "model_learning_1_2_framers")
    figure, axes = panels(3)
    bounds.plot(truth=truth, design=design, ax=axes)
    save(figure, options.figures, "model_learning_3_errors")

    # A cut through h along d, where the run ended.
    x1, x2, envelope = *truth.x[-1, :2], observer.learned("h")
    cut = [x1, x2, system.domain[system.drive], 0]
    figure, [axes] = panels(1)
    figure.set_figheight(3.6)
    envelope.plot(truth=true_dynamics, ranges=cut, labels=["x1", "x2", "d", "w3"], ax=axes)
    for side, color in ((cut[2], "tab:green"), ((0.2, 0.6), "tab:purple")):
        planes = envelope.affine_abstraction([x1, x2, side, 0], parallel=False)
        points = np.array([[x1, x2, end, 0] for end in side])
        lower = points @ planes.lower_slope.T + planes.lower
        upper = points @ planes.upper_slope.T + planes.upper
        draw_framers([axes], side, (lower, upper), f"abstraction on {side}", color)
    save(figure, options.figures, "model_learning_4_model")


if __name__ == "__main__":
    main()
