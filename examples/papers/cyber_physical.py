"""Qin, Huang and Wu: an interval observer for a cyber-physical system with disturbance.

It runs the paper's vehicle with the paper's noise, poses its LMI, and draws its Figures 1 to 4.
The paper states no input and no start, so the input is zero and the vehicle starts at rest.
"""

import numpy as np
import sympy as sp
from shared import arguments, draw_framers, example, panels, print_widths, run, save

import boundwise as bw

A, C = np.array([[1, 0.096], [0, 0.923]]), np.array([[1.0, 0.0]])
M, L = np.array([[1, -1], [1, -2]]), np.array([[0.5038], [-0.05]])  # L is for z = M x.
DECAY, GAMMAS, PSI = 0.9, range(1, 7), np.kron([[2, 1], [1, 2]], np.eye(2))


def times(matrix, box):
    """Lemma 4: the least box that holds the matrix times every point of a box."""
    positive, negative = matrix.clip(min=0), (-matrix).clip(min=0)
    return np.array([positive @ box[0] - negative @ box[1], positive @ box[1] - negative @ box[0]])


def published_framers(vehicle, y):
    """The observer (26), written with y and |L|, and with the exact range of the nonlinearity."""
    inverse, box = np.linalg.inv(M), times(M, np.array([[-1.0, -1.0], [1.0, 1.0]]))
    nonlinear = [0.05 * sp.sin(vehicle.x1), 0.05 * sp.cos(vehicle.x2)]
    framers = []
    for reading in y:
        framers.append(states := times(inverse, box))
        sides = dict(zip((vehicle.x1, vehicle.x2), map(tuple, states.T), strict=True))
        forcing = np.array(bw.enclose(nonlinear, sides)) + np.array([[0.0], [0.1]])
        output = reading + np.array([[-0.05], [0.05]])
        box = times((M @ A - L @ C) @ inverse, box) + times(M, forcing) + times(L, output)
    return tuple(np.swapaxes(framers, 0, 1))


def main():
    options, vehicle = arguments(__doc__, steps=200).parse_args(), example("vehicle")
    k = np.arange(options.steps)
    noise = {"w1": 0.05 + 0.05 * np.sin(k), "w2": 0.05 - 0.05 * np.cos(k), "v": 0.05 * np.sin(k)}
    truth = bw.simulate(vehicle.plant, options.steps, x0=[0, 0], noise=noise)

    given, with_gain = run(vehicle.plant, truth, coordinates=M, gain=L, gain_in="coordinates")
    design, bounds = run(vehicle.plant, truth)
    for label, psi in (("the paper's psi", PSI), ("psi from the slopes", None)):
        problem = given.problems.cooperative_lmi(DECAY, GAMMAS, psi)
        problem.solve()
        verdict = "holds" if problem.value < 0 else "cannot hold"
        print(f"The LMI (35) with {label} {verdict}: its least margin is {problem.value:.3g}.")

    published = published_framers(vehicle, truth.y)
    methods = {
        "published, corrected": published,
        "Boundwise with its M and L": (with_gain.lower, with_gain.upper),
        "Boundwise's default": (bounds.lower, bounds.upper),
    }
    print_widths("Mean widths on the vehicle", bounds.states, truth.x, methods)

    figure, axes = panels(2)
    bounds.plot(truth=truth, ax=axes, label="Boundwise")
    draw_framers(axes, bounds.time, published, "published, corrected")
    save(figure, options.figures, "cyber_physical_1_2_states")
    figure, axes = panels(2)
    bounds.plot(truth=truth, view="error", ax=axes, label="Boundwise")
    draw_framers(axes, bounds.time, [end - truth.x for end in published], "published, corrected")
    save(figure, options.figures, "cyber_physical_3_4_errors")
    figure, axes = panels(2)
    bounds.plot(truth=truth, design=design, ax=axes)
    save(figure, options.figures, "cyber_physical_width_bound")


if __name__ == "__main__":
    main()
