"""An American put: each step of Black–Scholes is an obstacle problem, solved in one Newton step."""

import numpy as np
import scipy.sparse as sp

import pcsnewton as pn

STRIKE, RATE, VOLATILITY, YEARS, STEPS = 40.0, 0.06, 0.2, 1.0, 500

prices = np.linspace(0, 120, 601)
payoff = np.maximum(STRIKE - prices, 0)
k = np.arange(len(prices))
diffusion, drift = (VOLATILITY * k) ** 2 / 2, RATE * k / 2
generator = sp.diags([(diffusion - drift)[1:], -2 * diffusion - RATE, (diffusion + drift)[:-1]], [-1, 0, 1])


def step(value: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Either holding is fair, or the option is exercised."""
    return np.minimum(value - later - YEARS / STEPS * (generator @ value), value - payoff)


traced, value = pn.trace(step, payoff, args=(payoff,)), payoff
for _ in range(STEPS):
    value = pn.root(traced, value, args=(value,)).x
print(f"at a price of 36 the put is worth {np.interp(36, prices, value):.3f}")
print(f"exercise it below {prices[np.argmax(value > payoff + 1e-9)]:.1f}")
