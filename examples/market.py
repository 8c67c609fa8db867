"""A Cournot market with capacities: each firm is idle, at capacity, or has no marginal profit."""

import numpy as np

import pcsnewton as pn

COST = np.array([10.0, 14, 18, 25, 60])
CAPACITY = np.array([15.0, 60, 60, 60, 60])


def price(total: float) -> float:
    return (5000 / total) ** (1 / 1.1)


def equilibrium(q: np.ndarray) -> np.ndarray:
    p = price(q.sum())
    marginal_profit = p - q * p / (1.1 * q.sum()) - COST - 0.1 * q
    return q - np.clip(q + marginal_profit, 0, CAPACITY)


sol = pn.root(equilibrium, np.ones(5))
print(f"outputs {sol.x.round(2)} at the price {price(sol.x.sum()):.2f}, after {sol.nit} steps")
print(pn.analysis.certify(equilibrium, sol.x))
