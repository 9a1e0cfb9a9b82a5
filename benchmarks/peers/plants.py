"""The peers' plants, and the data: x+ = f(x, u) + E w, y = h(x) + v, with w, v and x0 in boxes.

Each map is written once against an array namespace ``xp`` (numpy by default), so every
peer evaluates the same expression. Variables occur once per row wherever possible, which
is the form most favourable to natural interval evaluation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Noise = Literal["uniform", "corner"]

STEPS = 2000
DT = 0.01
GRAVITY = 9.81
DAMPING = 0.2
SPRING = 2.0
CORNER = 0.999  # Just inside the bound, so rounding in the simulation cannot break it.


class Box(NamedTuple):
    """Lower and upper bounds."""

    lo: Array
    hi: Array

    @property
    def mid(self) -> Array:
        return (self.lo + self.hi) / 2

    @property
    def rad(self) -> Array:
        return (self.hi - self.lo) / 2

    def image(self, matrix: Array) -> "Box":
        """Smallest box around the image of this box under ``matrix``."""
        mid, rad = matrix @ self.mid, np.abs(matrix) @ self.rad
        return Box(mid - rad, mid + rad)


@dataclass(frozen=True)
class Jacobian:
    """Hand-derived Jacobian: ``constant`` plus ``varying(x)`` at ``(rows, cols)``."""

    constant: Array
    rows: tuple[int, ...] = ()
    cols: tuple[int, ...] = ()
    varying: Callable[[Any], Any] = lambda x: ()

    def add(self, values: ArrayLike) -> Array:
        """The matrix with the given values of the varying terms."""
        matrix = self.constant.copy()
        if self.rows:
            matrix[self.rows, self.cols] += np.asarray(values, dtype=float)
        return matrix

    def at(self, x: Array) -> Array:
        return self.add(self.varying(x))


@dataclass(frozen=True)
class Plant:
    """A discrete-time plant with bounded noise."""

    name: str
    f: Callable[..., Any]
    h: Callable[..., Any]
    df: Jacobian
    dh: Jacobian
    noise_gain: Array
    w: Box
    v: Box
    x0: Box
    drive: Callable[[Array], Array] | None = None  # The input, from the number of the step.
    scored: slice | None = None  # The states whose widths count; by default, the last half.
    shear: float = 0.0  # Hand-tuned L in z = velocity - L position; 0 where none helps.
    expanded: Callable[..., Any] | None = None  # f in the sheared coordinates, simplified by hand.
    start: tuple[float, ...] | None = None  # True x0; drawn from the box when None.

    @property
    def n(self) -> int:
        return len(self.x0.lo)

    @property
    def m(self) -> int:
        return len(self.v.lo)

    @property
    def measures_states(self) -> bool:
        """Whether the outputs are simply the first ``m`` states."""
        return not self.dh.rows

    def shear_matrix(self, gain: float) -> Array:
        """The map to sheared coordinates; its inverse is ``shear_matrix(-gain)``."""
        return np.eye(self.n) - gain * np.eye(self.n, k=-self.m)


class Run(NamedTuple):
    """One simulation; row k holds x_k, u_k and y_k."""

    x: Array
    u: Array
    y: Array


def _box(lo: ArrayLike, hi: ArrayLike) -> Box:
    return Box(np.array(lo, dtype=float, ndmin=1), np.array(hi, dtype=float, ndmin=1))


def _ball(*radii: float) -> Box:
    return _box(np.negative(radii), radii)


def ugv() -> Plant:
    """Ground vehicle with biased process noise."""

    def f(x: Any, u: Any, xp: Any = np) -> Any:
        position = x[0] + 0.096 * x[1] + 0.005 * u + 0.05 * xp.sin(x[0])
        return xp.hstack([position, 0.923 * x[1] + 0.096 * u + 0.05 * xp.cos(x[1])])

    return Plant(
        name="ugv",
        f=f,
        h=lambda x, xp=np: x[:1],
        df=Jacobian(
            np.array([[1, 0.096], [0, 0.923]]),
            (0, 1),
            (0, 1),
            lambda x: [0.05 * np.cos(x[0]), -0.05 * np.sin(x[1])],
        ),
        dh=Jacobian(np.eye(1, 2)),
        noise_gain=np.eye(2),
        w=_box([0, 0], [0.1, 0.1]),
        v=_ball(0.05),
        x0=_ball(1, 1),
        drive=lambda k: np.sin(0.1 * k),
    )


def chain(count: int) -> Plant:
    """Pendulums joined by springs, the first one driven; x = (angles, rates)."""
    first = np.eye(count)[0]
    edges = np.diff(np.eye(count), axis=0)

    gain = 4.0

    def torque(angle: Any, u: Any, xp: Any) -> Any:
        own = xp.hstack([u, first[1:]]) - GRAVITY * xp.sin(angle)
        if count == 1:
            return own
        twist = SPRING * (angle[1:] - angle[:-1])
        return own + xp.hstack([twist, 0.0]) - xp.hstack([0.0, twist])

    def f(x: Any, u: Any, xp: Any = np) -> Any:
        angle, rate = x[:count], x[count:]
        return xp.hstack([angle + DT * rate, (1 - DT * DAMPING) * rate + DT * torque(angle, u, xp)])

    def expanded(x: Any, u: Any, xp: Any = np) -> Any:
        angle, z, decay = x[:count], x[count:], gain + DAMPING
        pull = torque(angle, u, xp) - gain * decay * angle
        return xp.hstack([(1 + DT * gain) * angle + DT * z, (1 - DT * decay) * z + DT * pull])

    eye = np.eye(count)
    return Plant(
        name=f"chain{count}" if count > 1 else "pendulum",
        f=f,
        h=lambda x, xp=np: x[:count],
        df=Jacobian(
            np.block([[eye, DT * eye], [-DT * SPRING * edges.T @ edges, (1 - DT * DAMPING) * eye]]),
            tuple(range(count, 2 * count)),
            tuple(range(count)),
            lambda x: -DT * GRAVITY * np.cos(x[:count]),
        ),
        dh=Jacobian(np.eye(count, 2 * count)),
        noise_gain=DT * np.eye(2 * count, count, k=-count),
        w=_ball(*[0.1] * count),
        v=_ball(*[0.01] * count),
        x0=_ball(*[1.0] * count, *[2.0] * count),
        drive=lambda k: np.sin(0.02 * k),
        shear=gain,
        expanded=expanded,
    )


def vanderpol() -> Plant:
    """Van der Pol oscillator, mu = 1."""
    gain = 3.0

    def f(x: Any, u: Any, xp: Any = np) -> Any:
        return xp.hstack([x[0] + DT * x[1], (1 + DT * (1 - x[0] ** 2)) * x[1] - DT * x[0]])

    def expanded(x: Any, u: Any, xp: Any = np) -> Any:
        pull = gain * x[0] ** 3 + (gain**2 - gain + 1) * x[0]
        z = (1 + DT * (1 - gain - x[0] ** 2)) * x[1] - DT * pull
        return xp.hstack([(1 + DT * gain) * x[0] + DT * x[1], z])

    return Plant(
        name="vanderpol",
        f=f,
        h=lambda x, xp=np: x[:1],
        df=Jacobian(
            np.array([[1, DT], [-DT, 1 + DT]]),
            (1, 1),
            (0, 1),
            lambda x: [-2 * DT * x[0] * x[1], -DT * x[0] ** 2],
        ),
        dh=Jacobian(np.eye(1, 2)),
        noise_gain=np.array([[0], [DT]]),
        w=_ball(0.1),
        v=_ball(0.02),
        x0=_box([1, -1], [3, 1]),
        shear=gain,
        expanded=expanded,
    )


def rego() -> Plant:
    """Two-state example of Rego, Scott, Raimondo and Raffo, with a nonlinear output.

    Noise levels and true start are those of the ZETA toolbox's nonlinear estimation
    example; the initial box is the hull of that example's zonotope.
    """

    def f(x: Any, u: Any, xp: Any = np) -> Any:
        first = x[0] * (3 - x[0] / 7 - 4 * x[1] / (4 + x[0]))
        return xp.hstack([first, x[1] * (1 - 12 / (4 + x[0]))])

    def df(x: Any) -> Any:
        q = 1 / (4 + x[0])
        return [3 - 2 * x[0] / 7 - 16 * x[1] * q**2, 16 * q - 4, 12 * x[1] * q**2, 1 - 12 * q]

    return Plant(
        name="rego",
        f=f,
        h=lambda x, xp=np: xp.hstack([x[0] - xp.sin(x[1] / 2), (1 - x[0]) * x[1]]),
        df=Jacobian(np.zeros((2, 2)), (0, 0, 1, 1), (0, 1, 0, 1), df),
        dh=Jacobian(
            np.eye(2), (0, 1, 1), (1, 0, 1), lambda x: [-0.5 * np.cos(x[1] / 2), -x[1], -x[0]]
        ),
        noise_gain=np.eye(2),
        w=_ball(0.5, 0.5),
        v=_ball(0.2, 0.2),
        x0=_box([3, -0.5], [7, 1.5]),
        start=(5.2, 0.65),
    )


def robot() -> Plant:
    """The gallery's robot by Euler's method, at a known speed of 1, with noise on each state."""

    def f(x: Any, u: Any, xp: Any = np) -> Any:
        return xp.hstack([x[0] + 0.1 * xp.cos(x[2]), x[1] + 0.1 * xp.sin(x[2]), x[2] + 0.1 * u])

    return Plant(
        name="robot",
        f=f,
        h=lambda x, xp=np: x[:2],
        df=Jacobian(np.eye(3), (0, 1), (2, 2), lambda x: [-0.1 * np.sin(x[2]), 0.1 * np.cos(x[2])]),
        dh=Jacobian(np.eye(2, 3)),
        noise_gain=0.1 * np.eye(3),
        w=_ball(0.1, 0.1, 0.05),
        v=_ball(0.5, 0.5),
        x0=_ball(1, 1, 0.5),
        drive=lambda k: np.full(len(k), 0.1),
        scored=slice(2, 3),
    )


def motor() -> Plant:
    """The gallery's motor by Euler's method; x = (currents, speed, angle), and u is the supply's phase."""
    dt = 0.0005
    per_volt, per_ampere, drag = dt / 0.003, dt * 0.15 / 0.00018, 1 - dt * 0.001 / 0.00018
    decay, emf = 1 - 1.9 * per_volt, 0.1 * per_volt

    def f(x: Any, u: Any, xp: Any = np) -> Any:
        sin, cos = xp.sin(x[3]), xp.cos(x[3])
        ia = decay * x[0] + per_volt * xp.sin(u) + emf * x[2] * sin
        ib = decay * x[1] + per_volt * xp.cos(u) - emf * x[2] * cos
        speed = drag * x[2] + per_ampere * (x[1] * cos - x[0] * sin)
        return xp.hstack([ia, ib, speed, x[3] + dt * x[2]])

    def df(x: Any) -> Any:
        sin, cos = np.sin(x[3]), np.cos(x[3])
        currents = [emf * sin, emf * x[2] * cos, -emf * cos, emf * x[2] * sin]
        return [
            *currents,
            -per_ampere * sin,
            per_ampere * cos,
            -per_ampere * (x[1] * sin + x[0] * cos),
        ]

    constant = np.diag([decay, decay, drag, 1]) + dt * np.outer([0, 0, 0, 1], [0, 0, 1, 0])
    return Plant(
        name="motor",
        f=f,
        h=lambda x, xp=np: x[:2],
        df=Jacobian(constant, (0, 0, 1, 1, 2, 2, 2), (2, 3, 2, 3, 0, 1, 3), df),
        dh=Jacobian(np.eye(2, 4)),
        noise_gain=np.eye(4, 3) * [per_volt, per_volt, dt],
        w=_ball(0.01, 0.01, 0.5),
        v=_ball(0.1, 0.1),
        x0=_ball(0.5, 0.5, 1, 0.5),
        drive=lambda k: np.pi * k / 1000,
        scored=slice(3, 4),
        start=(0, 0, 0, 0),
    )


def spring() -> Plant:
    """The gallery's spring by Euler's method; x = (position, speed, stiffness, damping)."""
    dt = 0.02

    def f(x: Any, u: Any, xp: Any = np) -> Any:
        return xp.hstack(
            [x[0] + dt * x[1], (1 - dt * x[3]) * x[1] + dt * (u - x[2] * x[0]), x[2], x[3]]
        )

    return Plant(
        name="spring",
        f=f,
        h=lambda x, xp=np: x[:1],
        df=Jacobian(
            np.eye(4) + dt * np.outer([1, 0, 0, 0], [0, 1, 0, 0]),
            (1, 1, 1, 1),
            (0, 1, 2, 3),
            lambda x: [-dt * x[2], -dt * x[3], -dt * x[0], -dt * x[1]],
        ),
        dh=Jacobian(np.eye(1, 4)),
        noise_gain=dt * np.eye(4, 1, k=-1),
        w=_ball(0.02),
        v=_ball(0.01),
        x0=_box([-1, -1, 1, 0.1], [1, 1, 10, 1]),
        drive=lambda k: 1.5 * np.sin(0.026 * k) + np.sin(0.062 * k),
        scored=slice(2, 3),
        start=(0.5, 0, 4, 0.4),
    )


PLANTS: dict[str, Callable[[], Plant]] = {
    "ugv": ugv,
    "pendulum": partial(chain, 1),
    "vanderpol": vanderpol,
    "rego": rego,
    "robot": robot,
    "motor": motor,
    "spring": spring,
    "chain2": partial(chain, 2),
    "chain5": partial(chain, 5),
    "chain50": partial(chain, 50),
    "chain500": partial(chain, 500),
}


def simulate(plant: Plant, seed: int = 0, noise: Noise = "uniform", steps: int = STEPS) -> Run:
    """Simulate with uniform noise, or with w and v held at their upper corner."""
    rng = np.random.default_rng(seed)

    def draw(box: Box) -> Array:
        return rng.uniform(*box) if noise == "uniform" else box.mid + CORNER * box.rad

    state = rng.uniform(*plant.x0) if plant.start is None else np.array(plant.start)
    u = plant.drive(np.arange(steps)) if plant.drive else np.zeros(steps)
    x, y = np.empty((steps, plant.n)), np.empty((steps, plant.m))
    for k in range(steps):
        x[k], y[k] = state, plant.h(state) + draw(plant.v)
        state = plant.f(state, u[k]) + plant.noise_gain @ draw(plant.w)
    return Run(x, u, y)
