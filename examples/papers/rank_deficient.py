"""Khajenejad and Yong: input and state interval observers with rank-deficient feedthrough.

It runs the paper's example, derives its constants, and draws its Figures 1 and 2. No repair of the
printed observer is sound, so the corrected method is the one-step observer that also reads y[k].
"""

import math

import numpy as np
from shared import arguments, draw_framers, example, panels, print_widths, run, save, with_inputs

import boundwise as bw


def print_constants(system):
    everywhere = dict.fromkeys([system.x1, system.x2], (-math.inf, math.inf))
    for name, function in (("f", system.f), ("g", system.g)):
        decomposition = bw.decomposition_function(function, everywhere)
        print(
            f"L_{name} = {bw.lipschitz_constant(function, everywhere):.3f}, "
            f"C_{name} = {decomposition.correction.round(3).tolist()}, "
            f"and for its decomposition function L = {decomposition.lipschitz:.3f}."
        )
    for name, condition in bw.decouple(system.plant).conditions.items():
        print(f"The condition {name} {'holds' if condition.holds else 'is not proved'}.")


def main():
    options, system = arguments(__doc__, steps=200).parse_args(), example("feedthrough")
    print_constants(system)
    truth = bw.simulate(system.plant, options.steps, d=system.d)
    _, one_step = run(system.plant, truth, window=1, adaptive=False)
    _, default = run(system.plant, truth)
    design, bounds = run(system.plant, truth, cells=32)

    [instant] = bounds.input_terms  # Lemma 4: what the outputs show of the input at once.
    names, true_sum = [*bounds.states, *bounds.unknown_inputs, instant], truth.d @ [1, -3]
    runs = {"published, corrected": one_step, "Boundwise's default": default, "cells=32": bounds}
    methods = {
        method: [np.column_stack(ends) for ends in zip(with_inputs(own), own[instant], strict=True)]
        for method, own in runs.items()
    }
    print_widths("Mean widths", names, np.column_stack([truth.x, truth.d, true_sum]), methods)

    figure, axes = panels(5)
    true = dict(zip(names, [*truth.x.T, *truth.d.T, true_sum], strict=True))
    bounds.plot(truth=true, names=names, ax=axes, label="Boundwise, cells=32")
    draw_framers(axes, bounds.time, methods["published, corrected"], "published, corrected")
    save(figure, options.figures, "rank_deficient_1_framers")
    figure, axes = panels(4)
    bounds.plot(truth=truth, design=design, ax=axes)
    save(figure, options.figures, "rank_deficient_2_errors")


if __name__ == "__main__":
    main()
