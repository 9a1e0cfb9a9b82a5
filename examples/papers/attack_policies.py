"""Khajenejad, Jin and Yong: simultaneous estimation of states, modes and attack policies.

It runs the paper's three areas with all breakers closed, says which false modes are proved to
fall, and draws its Figures 2 to 6, with the residuals besides. Figure 1 is a schematic.
"""

import numpy as np
import sympy as sp
from learned_framers import LearnedFramers
from shared import arguments, draw_framers, example, panels, print_widths, run, save, with_inputs

import boundwise as bw

TRUE_MODE, NOISE = "connected", np.array([[-0.1], [0.1]])


def published_framers(system, mode, samples, y):
    """One mode's observer (8) to (17), with d taken from this step's box. It ends where it falls."""
    states = [*system.angles, *system.frequencies]
    derivatives = system.derivatives(system.CONNECTED[mode])
    sides = system.DOMAIN | dict.fromkeys(system.w, (-0.1, 0.1))
    steps = [state + sp.Rational("0.01") * derivatives[state] for state in states]
    propagate = bw.decomposition_function(steps, sides).bounds
    policies = [LearnedFramers(4, (-5, 5)) for _ in samples]
    for policy, known in zip(policies, samples, strict=True):
        for point, value in zip(known.points, known.values, strict=True):
            policy.add(point - 0.02, point + 0.02, value - 0.1, value + 0.1)

    box, framers = np.array([system.INITIAL[state] for state in states]).T, []
    domain = np.array([system.DOMAIN[state] for state in states]).T
    for reading in y:
        attacks = np.array([p.over(*box[:, [i]]) for i, p in enumerate(policies)]).T
        expected = np.hstack([box[:, :3], box[:, 3:] + attacks]) + NOISE
        if ((reading < expected[0]) | (expected[1] < reading)).any():
            break
        # The pseudo-inverse determines the angles alone.
        box[:, :3] = box[:, :3].clip(*(reading[:3] + NOISE))
        framers.append(np.hstack([box, attacks]))
        for i, policy in enumerate(policies):
            policy.add(*box[:, [i]], *attacks[:, i])
        box = np.array(propagate(*np.hstack([framers[-1], np.tile(NOISE, 6)]))).clip(*domain)
    return tuple(np.swapaxes(framers, 0, 1))


def print_eliminations(system, design):
    centre = {state: sum(side) / 2 for state, side in system.INITIAL.items()}
    for label, start in (("the whole initial box", None), ("the centre of that box", centre)):
        pairs = design.mode_eliminations(start)
        proved = {pair: result.step for pair, result in pairs.items() if result.step is not None}
        print(f"\nFrom {label}, {len(proved)} of the {len(pairs)} pairs of modes are decided.")
        for (true, false), step in proved.items():
            print(f"  If {true} is true, {false} falls by step {step}.")


def main():
    options, system = arguments(__doc__, steps=1500).parse_args(), example("three_areas")
    samples = [system.past_attacks(seed) for seed in range(3)]
    print(f"The first policy's Lipschitz constant is {samples[0].estimate_lipschitz()}.")
    truth = bw.simulate(system.plant, options.steps, mode=TRUE_MODE, functions=system.functions)
    design = bw.design(system.plant)
    observer = design.compile()
    at_first = observer.learned("mu1")
    bounds = observer.run(truth.y)
    no_policy = bw.Modes({name: system.areas(on) for name, on in system.CONNECTED.items()})
    _, unlearned = run(no_policy, truth)

    published = {mode: published_framers(system, mode, samples, truth.y) for mode in bounds.modes}
    methods = {
        "published, corrected": published[TRUE_MODE],
        "Boundwise's default": with_inputs(bounds.modes[TRUE_MODE]),
        "Boundwise, with no policy": with_inputs(unlearned.modes[TRUE_MODE]),
    }
    names, true = [*bounds.states, *bounds.unknown_inputs], np.hstack([truth.x, truth.d])
    print_widths("Mean widths in the true mode", names, true, methods)
    for mode, step in bounds.eliminated_at.items():
        if step is not None:
            print(f"{mode} falls at step {step}; as published, at {len(published[mode][0])}.")
    print_eliminations(system, design)

    for label, shown in (("2_states", ["theta1", "f1"]), ("3_attacks", ["d1", "d2"])):
        figure, axes = panels(2)
        bounds.plot(truth=truth, names=shown, ax=axes, label="Boundwise")
        columns = [names.index(name) for name in shown]
        for method, color in (("published, corrected", "tab:red"), ([*methods][2], "tab:green")):
            ends = [end[:, columns] for end in methods[method]]
            draw_framers(axes, bounds.time, ends, method, color)
        save(figure, options.figures, f"attack_policies_{label}")

    figure, axes = panels(2)
    for panel, envelope, step in zip(
        axes, (at_first, observer.learned("mu1")), (0, options.steps), strict=True
    ):
        envelope.plot(truth=system.true_policy, ax=panel, labels=[f"theta1, at step {step}"])
    save(figure, options.figures, "attack_policies_4_policy")

    figure, axes = panels(3)
    early = slice(0, 30)
    bounds.plot(truth=truth, names="f2", rows=early, ax=axes[::2])
    for mode, color in ((TRUE_MODE, "tab:blue"), ("all_cut", "tab:red")):
        ends = bounds.modes[mode].residual_lower, bounds.modes[mode].residual_upper
        draw_framers(axes[1:], bounds.time[early], [end[early, 4:5] for end in ends], mode, color)
    axes[1].axhline(0, color="black", linewidth=0.5)
    axes[1].set(ylabel="residual of y5", xlim=axes[0].get_xlim())
    save(figure, options.figures, "attack_policies_5_modes")

    figure, axes = panels(3)
    bounds.modes[TRUE_MODE].plot(truth=truth, design=design, names=["theta1", "f1", "d1"], ax=axes)
    save(figure, options.figures, "attack_policies_6_errors")


if __name__ == "__main__":
    main()
