"""A pole balanced on a cart, derived by sympy's Lagrange method. The bounds hold for the ODE.

The textbook model, with a point mass on a light rod and the angle measured from upright. The
constants are our choice, of the size of a laboratory rig, in SI units.
"""

import math

import sympy as sp
from sympy.physics import mechanics as me

import boundwise as bw

x, theta, force = me.dynamicsymbols("x theta force")
x_dot, theta_dot = x.diff(), theta.diff()
cart_mass, bob_mass, length, g, drag = sp.symbols("cart_mass bob_mass length g drag")
push, v_x, v_theta = sp.symbols("push v_x v_theta")

ground, origin = me.ReferenceFrame("N"), me.Point("O")
origin.set_vel(ground, 0)
pivot = origin.locatenew("pivot", x * ground.x)
tip = pivot.locatenew("tip", length * (sp.sin(theta) * ground.x + sp.cos(theta) * ground.y))
cart, bob = me.Particle("cart", pivot, cart_mass), me.Particle("bob", tip, bob_mass)
bob.potential_energy = bob_mass * g * length * sp.cos(theta)

method = me.LagrangesMethod(
    me.Lagrangian(ground, cart, bob),
    [x, theta],
    forcelist=[(pivot, (force + push - drag * x_dot) * ground.x)],
    frame=ground,
)
method.form_lagranges_equations()

plant = bw.Plant.from_mechanics(
    method,
    dt=0.01,
    outputs={"x": x + v_x, "theta": theta + v_theta},
    inputs=[force],
    noise={push: (-0.1, 0.1), v_x: (-0.001, 0.001), v_theta: (-0.002, 0.002)},
    parameters={cart_mass: 1, bob_mass: 0.2, length: 0.5, g: 9.81, drag: 0.1},
    initial={x: (-0.2, 0.2), theta: (-0.1, 0.1), x_dot: (-0.2, 0.2), theta_dot: (-0.2, 0.2)},
    domain={x: (-1.5, 1.5), theta: (-0.4, 0.4), x_dot: (-2, 2), theta_dot: (-2, 2)}
    | {force: (-15, 15)},
    name="cart_pole",
)


def u(k, state):
    """State feedback that balances the pole while the cart follows a slow sine."""
    position, angle, speed, rate = state
    return 3 * (position - 0.5 * math.sin(0.01 * k)) + 40 * angle + 4.5 * speed + 9 * rate
