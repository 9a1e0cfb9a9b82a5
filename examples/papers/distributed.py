"""Khajenejad, Brown and Martinez: distributed resilient interval observer synthesis.

It designs the unicycle's network by each of the paper's methods, and draws its Figures 3 and 4.
With --grid it also runs the 145-bus power system, which takes minutes, and draws Figures 5 and 6.
Figures 1 and 2 are schematics.
"""

import numpy as np
import sympy as sp
from shared import arguments, draw_framers, example, panels, print_widths, run, save, with_inputs

import boundwise as bw

SYNTHESES = {
    "Theorem 2, corrected": "milp",
    "Theorem 3, corrected": "cpdn",
    "Theorem 4, corrected": "cpdn_width",
}


def mean_width(bounds):
    """Of x2 and x3, which the paper draws."""
    return bounds.width[len(bounds.width) // 2 :, 1:3].mean()


def attitude_framers(truth):
    """The paper's comparison: the linear model (38), told that the turn rate changes by at most 2.

    The gains of the observer that the paper compares with are not in it, so Boundwise designs one.
    """
    angle, rate, push, v = sp.symbols("angle rate push v")
    plant = bw.Plant(
        {angle: angle + 0.01 * rate, rate: rate + 0.01 * push},
        outputs={"y": angle + v},
        noise={push: (-2, 2), v: (-0.025, 0.025)},
        initial={angle: (-1, 1), rate: (-2, 2)},
    )
    readings = truth.x[:, 2] + np.random.default_rng(0).uniform(-0.025, 0.025, len(truth.x))
    bounds = bw.design(plant, window=1).compile().run(readings)
    return bounds.lower, bounds.upper


def unicycle(options):
    system = example("unicycle")
    network = system.unicycle(options.sensors)
    truth = bw.simulate(network, options.steps, d=system.d, x0=[0, 0, 0, 0.5])
    runs = {name: run(network, truth, synthesis=s, form="jss") for name, s in SYNTHESES.items()}
    design, bounds = runs["Boundwise's default"] = run(network, truth)

    print(design.report.conditions["cpdn"].detail)
    for agent, states in runs["Theorem 3, corrected"][0].cpdn_sets.items():
        print(f"Algorithm 1 gives agent {agent} the set {{{', '.join(states)}}}.")
    for name, (own, _) in runs.items():
        print(f"{name}: the certified widths sum to {np.sum([*own.steady_width.values()]):.4f}.")
    names, true = [*bounds.states, *bounds.unknown_inputs], np.hstack([truth.x, truth.d])
    best, *_, worst = sorted(bounds.agents, key=lambda agent: mean_width(bounds.agents[agent]))
    methods = {name: with_inputs(own.agents[worst]) for name, (_, own) in runs.items()}
    print_widths(f"Mean widths of the worst agent, {worst}", names, true, methods)

    figure, axes = panels(2, 2)
    for agent, color in ((worst, "tab:purple"), (best, "tab:green")):
        style = {"names": ["x2", "x3"], "color": color, "label": f"agent {agent}"}
        bounds.agents[agent].plot(truth=truth, ax=axes[0::2], **style)
        bounds.agents[agent].plot(design=design, ax=axes[1::2], **style)
    axes[1].set_title("width")
    save(figure, options.figures, "distributed_3_agents")
    figure, axes = panels(2)
    bounds.plot(truth=truth, names=["x3", "d1"], ax=axes, label="the network")
    draw_framers(axes, bounds.time, attitude_framers(truth), "one-step observer of (38)")
    save(figure, options.figures, "distributed_4_attitude")


def power_system(options):
    system = example("power_grid")
    network = system.power_grid(options.grid or None)
    truth = bw.simulate(network, min(options.steps, 200), d=system.d, x0=np.zeros(100))
    design, bounds = run(network, truth)
    print(f"\n{design.report.conditions['cpdn'].detail}")
    shown = [0, 1, 50, 51, 100]  # Two machines' angles and speeds, and the attack.
    names = [[*bounds.states, *bounds.unknown_inputs][i] for i in shown]
    ends = [end[:, shown] for end in with_inputs(bounds)]
    true = np.hstack([truth.x, truth.d])[:, shown]
    print_widths("Mean widths on the grid", names, true, {"Boundwise's default": ends})
    for label, chosen in (("5_grid_states", names[:-1]), ("6_grid_attack", names[-1:])):
        figure, axes = panels(len(chosen), 2)
        bounds.plot(truth=truth, names=chosen, ax=axes[0::2])
        bounds.plot(design=design, names=chosen, ax=axes[1::2])
        axes[1].set_title("width")
        save(figure, options.figures, f"distributed_{label}")


def main():
    parser = arguments(__doc__, steps=500)
    parser.add_argument("--sensors", type=int, choices=(2, 3, 4), default=3, help="for each agent")
    parser.add_argument("--grid", nargs="?", const="", metavar="TABLES", help="see power_grid.py")
    options = parser.parse_args()
    unicycle(options)
    if options.grid is not None:
        power_system(options)


if __name__ == "__main__":
    main()
