"""A bridge rectifier with a smoothing capacitor, as a DAE with adaptive steps."""

import numpy as np

import pcsnewton as pn

C, LOAD, R_ON, V_DIODE = 1e-3, 100.0, 0.5, 0.7


def residual(t: float, y: np.ndarray, yp: np.ndarray) -> list[float]:
    voltage, current = y
    source = 12 * np.sin(2 * np.pi * 50 * t)
    return [
        C * yp[0] - current + voltage / LOAD,
        R_ON * current - max(abs(source) - voltage - 2 * V_DIODE, 0),
    ]


sol = pn.solve_dae(residual, (0, 0.06), [0, 0])
settled = sol.y[0, sol.t > 0.04]
print(f"{settled.max():.2f} V with a ripple of {np.ptp(settled):.2f} V, in {sol.stats.steps} steps")
for crossing in sol.crossings[:4]:
    print(f"t = {crossing.time:.6f}: {crossing.source}")
pn.plot.trajectory(sol, labels=["voltage (V)", "current (A)"]).savefig("rectifier.png")
