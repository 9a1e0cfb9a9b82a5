"""A robot does not know which way it faces, and finds that out from GPS alone."""

import sympy as sp

import boundwise as bw

x, y, heading, speed, turn = sp.symbols("x y heading speed turn")
w_speed, w_turn, v_x, v_y = sp.symbols("w_speed w_turn v_x v_y")

plant = bw.Plant.continuous(
    {  # The derivative of each state.
        x: (speed + w_speed) * sp.cos(heading),
        y: (speed + w_speed) * sp.sin(heading),
        heading: turn + w_turn,
    },
    dt=0.1,
    inputs=[speed, turn],
    outputs={"gps_x": x + v_x, "gps_y": y + v_y},
    noise={w_speed: (-0.1, 0.1), w_turn: (-0.05, 0.05), v_x: (-0.5, 0.5), v_y: (-0.5, 0.5)},
    initial={x: (-1, 1), y: (-1, 1), heading: (-sp.pi, sp.pi)},
    angles=[heading],
)
observer = bw.design(plant).compile()

# A simulated drive of 6 s. The observer gets only the GPS readings and the inputs.
truth = bw.simulate(plant, 61, x0=[0, 0, 0.8], u=[1, -0.3], seed=1)
bounds = observer.run(truth.y, truth.u)

lower, upper = bounds[heading]
for k in (0, 10, 60):
    print(f"At {bounds.time[k]:.0f} s, the heading is in [{lower[k]:.2f}, {upper[k]:.2f}] rad.")
bounds.plot(truth=truth, view="plane", names=[x, y, heading], path="robot.png")
