"""Three areas of a power network, with unseen breakers and an attack whose policy is learned.

After M. Khajenejad, Z. Jin and S. Z. Yong, "Resilient Interval Observer for Simultaneous Estimation
of States, Modes and Attack Policies". The attack on each area enters its power and its frequency
sensor alike.
"""

import math

import numpy as np
import sympy as sp

import boundwise as bw

INERTIA = [sp.Rational(digits) for digits in ("1", "1.2", "0.8")]
DAMPING = [sp.Rational(digits) for digits in ("1.5", "1.8", "1.2")]
TIES = [[0, 3, 2], [3, 0, 4], [2, 4, 0]]
CONNECTED = {
    "connected": (1, 1, 1),
    "area1_cut": (0, 1, 1),
    "area2_cut": (1, 0, 1),
    "area3_cut": (1, 1, 0),
    "all_cut": (0, 0, 0),
}
angles, frequencies, attacks = sp.symbols("theta1:4"), sp.symbols("f1:4"), sp.symbols("d1:4")
w, v = sp.symbols("w1:7"), sp.symbols("v1:7")
INITIAL = dict(zip(angles, [(1.4, 1.8), (-1.1, -0.7), (0.1, 0.5)], strict=True))
INITIAL |= dict.fromkeys(frequencies, (-0.2, 0.2))
DOMAIN = dict.fromkeys(angles, (-2, 5)) | dict.fromkeys(frequencies + attacks, (-5, 5))


def true_policy(angle):
    return angle * math.sin(angle)


def past_attacks(seed):
    """400 noisy sightings of the policy, rounded so that every machine gets the same numbers."""
    rng = np.random.default_rng(seed)
    at = rng.uniform(-2, 5, 400)
    points = at + rng.uniform(-0.0199, 0.0199, 400)
    values = at * np.sin(at) + rng.uniform(-0.0999, 0.0999, 400)
    return bw.Samples(points.round(4), values.round(4), point_error=0.02, value_error=0.1)


def derivatives(connected):
    rates = {angles[i]: frequencies[i] + w[i] for i in range(3)}
    for i, f in enumerate(frequencies):
        export = sum(
            connected[i] * connected[j] * TIES[i][j] * sp.sin(angles[i] - angles[j])
            for j in range(3)
        )
        rates[f] = (attacks[i] - DAMPING[i] * f - export) / INERTIA[i] + w[3 + i]
    return rates


def areas(connected):
    """The plant for one setting of the breakers."""
    readings = [*angles, *(f + attack for f, attack in zip(frequencies, attacks, strict=True))]
    return bw.Plant.continuous(
        derivatives(connected),
        dt=0.01,
        discretize="euler",
        outputs={f"y{i + 1}": reading + v[i] for i, reading in enumerate(readings)},
        unknown_inputs=attacks,
        noise=dict.fromkeys(w + v, (-0.1, 0.1)),
        initial=INITIAL,
        domain=DOMAIN,
        name="three_areas",
    )


def three_areas(samples=(None, None, None)):
    """The five modes, given each area's Samples of its policy, or None."""
    policies = {
        attack: bw.unknown_function(f"mu{i + 1}", lipschitz=4, prior=(-5, 5), samples=known)(angle)
        for i, (attack, angle, known) in enumerate(zip(attacks, angles, samples, strict=True))
    }
    # All three channels are attacked, so each setting of the breakers gives just one mode.
    return bw.Modes(
        {
            name: bw.attack_modes(areas(connected), 3, policies).modes["d1+d2+d3"]
            for name, connected in CONNECTED.items()
        }
    )


plant = three_areas([past_attacks(seed) for seed in range(3)])
functions = dict.fromkeys(["mu1", "mu2", "mu3"], true_policy)
