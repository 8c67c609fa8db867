"""Blood pressure and cardiac output against the heart rate: 32 runs of 12 s in one batch."""

import matplotlib.pyplot as plt
import numpy as np

from pcsnewton.models import cardiovascular as cv

rates = np.linspace(50, 140, 32)
runs = cv.sweep({"t_h": 60 / rates}, 12.0, h=5e-4, t_eval=np.linspace(10.8, 12, 601))
pressure, volume = (runs.y[:, cv.STATES.index(name)] for name in ("p_sa1", "v_lv"))
output = np.ptp(volume, axis=1) * rates / 1000
print(f"cardiac output goes from {output[0]:.2f} to {output[-1]:.2f} l/min")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
left.fill_between(rates, pressure.min(axis=1), pressure.max(axis=1), color="tab:red", alpha=0.5)
left.set(xlabel="beats a minute", ylabel="aortic pressure (mmHg)")
right.plot(rates, output)
right.set(xlabel="beats a minute", ylabel="cardiac output (l/min)")
figure.savefig("sweep.png")
