"""One unknown whose speed jumps with its value, solved by adding up the times between the jumps."""

from typing import Any

import numpy as np

from ..._inputs import Floats
from .run import Run, decades


def banded(random: np.random.Generator) -> Run:
    """y rises at the speed 1, but for thin bands that each take a while."""
    count = random.integers(1, 5)
    lows = np.cumsum(random.uniform(0.5, 2, count))
    widths, waits = 10 ** random.uniform(-5, -1, count), random.uniform(0.1, 1, count)
    by_product = random.integers(2)

    def f(t: Any, y: Any) -> Any:
        speed: Any = 1.0
        for low, width, wait in zip(lows, widths, waits, strict=True):
            inside = (y - low) * (y - low - width) < 0 if by_product else (y > low) & (y < low + width)
            speed = np.where(inside, width / wait, speed)
        return speed

    levels = np.r_[0, np.c_[lows, lows + widths].ravel(), lows[-1] + 1]
    durations = np.diff(levels)
    durations[1::2] = waits
    knots = np.r_[0, np.cumsum(durations)]
    source = f"bands from {lows}, {widths} wide"
    return Run(f, (0.0, knots[-1]), np.zeros(1), lambda times: np.interp(times, knots, levels)[None], source)


def clamped(random: np.random.Generator) -> Run:
    """y integrates a wave, but stays at a limit for as long as the wave pushes against it."""
    omega, phase, half_waves = decades(random, -1, 2), random.choice([0, random.uniform(0, 3)]), 9
    low, high, y0 = -random.uniform(0.1, 1), random.uniform(0.1, 1.5), random.uniform(-0.1, 0.1)
    spelling = random.integers(3)

    def f(t: Any, y: Any) -> Any:
        u = omega * np.sin(omega * t + phase)
        if spelling == 0:
            return np.where(((y >= high) & (u > 0)) | ((y <= low) & (u < 0)), 0.0, u)
        if spelling == 1:
            return np.where(y > high, np.minimum(u, 0), np.where(y < low, np.maximum(u, 0), u))
        return np.maximum(u, 0) * (y < high) + np.minimum(u, 0) * (y > low)

    def exact(times: Floats) -> Floats:
        y, angles = np.full(len(times), y0), omega * times + phase
        # Within a half wave y moves one way only.
        for k in range(half_waves + 1):
            begin, end = (np.clip(turn * np.pi, phase, angles) for turn in (k, k + 1))
            y = np.clip(y + np.cos(begin) - np.cos(end), low, high)
        return y[None]

    source = f"limits {low} and {high} on sin({omega} t + {phase}), spelling {spelling}"
    return Run(f, (0.0, random.uniform(2, half_waves) * np.pi / omega), np.array([y0]), exact, source)
