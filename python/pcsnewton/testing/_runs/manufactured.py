"""Nonlinear systems built around a chosen solution Y, as y′ = Y′ + G(y) − G(Y) with G contracting."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._inputs import Floats
from .run import Run, decades
from .signals import signal


def _solution(random: np.random.Generator, n: int, end: float) -> Callable[[Any], tuple[Any, Any]]:
    """Y and Y′: a wave, a smooth pulse and a bend in each component."""
    omega, phase = random.uniform(2, 20, n) / end, random.uniform(0, 6, n)
    middle, width = random.uniform(0.1, 0.9, n) * end, 10 ** random.uniform(-4, -1, n) * end
    bend, (wave, pulse, rise) = random.uniform(0, 1, n) * end, random.normal(size=(3, n))
    wave = wave * random.integers(2)

    def Y(t: Any) -> tuple[Any, Any]:
        x, after = (t - middle) / width, np.maximum(t - bend, 0) / end
        bell = pulse * np.exp(-(x**2))
        return (
            wave * np.sin(omega * t + phase) + bell + rise * after**2,
            wave * omega * np.cos(omega * t + phase) - 2 * x / width * bell + 2 * rise * after / end,
        )

    return Y


def _monotone(random: np.random.Generator) -> Callable[[Any], Any]:
    """An increasing function with a slope of at least 1."""
    level = random.uniform(-0.5, 0.5)
    choices = [
        lambda y: y + y**3,
        lambda y: 2 * y + abs(y - level),
        lambda y: y + 3 * np.clip(y, level, level + 0.3),
        lambda y: y + np.tanh(5 * y),
        lambda y: y + np.maximum(y - level, 0) ** 1.5,
        lambda y: y + y / (1 + abs(y)) + np.exp(y),
    ]
    return choices[random.integers(len(choices))]


def _contraction(random: np.random.Generator, n: int, end: float) -> tuple[Callable[[Any], Any], Floats]:
    rates = 10 ** random.uniform(0, random.choice([1, 6]), n) / end
    skew, g = random.normal(size=(n, n)) / end, _monotone(random)
    return lambda y: (skew - skew.T) @ y - rates * g(y), rates


def manufactured_ode(random: np.random.Generator) -> Run:
    n, end = int(random.integers(1, 4)), decades(random, -1, 2)
    Y, (G, rates) = _solution(random, n, end), _contraction(random, n, end)

    def f(t: Any, y: Any) -> Any:
        value, slope = Y(t)
        return slope + G(y) - G(value)

    return Run(f, (0.0, end), Y(0.0)[0], lambda times: Y(times[:, None])[0].T, f"rates {rates}")


def manufactured_dae(random: np.random.Generator) -> Run:
    """The last unknown is algebraic. It follows a signal, and amplifies the error of the first."""
    n, end = int(random.integers(1, 3)), decades(random, -1, 2)
    Y, (G, rates), g = _solution(random, n, end), _contraction(random, n, end), _monotone(random)
    u, gain = signal(random, end), decades(random, -1, 3)
    mass = np.eye(n) + 0.3 * random.uniform(-1, 1, (n, n))

    def residual(t: Any, y: Any, yp: Any) -> Any:
        value, slope = Y(t)
        defect = yp[:n] - slope - G(y[:n]) + G(value)
        # The feedback is negative, so that the amplified error dies away too.
        defect[0] += 10 / end * (y[n] - u.value(t))
        return np.append(mass @ defect, g(y[n]) - g(u.value(t)) - gain * (y[0] - value[0]))

    def exact(times: Floats) -> Floats:
        return np.vstack([Y(times[:, None])[0].T, u.value(times)])

    source = f"rates {rates}, gain {gain}, {u.source}"
    return Run(residual, (0.0, end), exact(np.zeros(1))[:, 0], exact, source, is_ode=False)
