"""Functions of time of the kinds that integrators step over, each of a size near 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inputs import Floats
from .run import decades


@dataclass
class Signal:
    """Between two of its `breaks`, `value` is as good as a polynomial of low degree."""

    value: Callable[[Any], Any]
    breaks: Floats
    source: str


def _around(middle: float, width: float) -> Floats:
    distances = width * np.r_[np.arange(0, 8, 0.5), 8 * 1.5 ** np.arange(40)]
    return np.concatenate([middle - distances, middle + distances])


def _humps(random: np.random.Generator, end: float) -> Signal:
    omega, phase = 2 * np.pi * random.integers(1, 12) / end, random.choice([0, random.uniform(0, 6)])
    level = random.choice([0, 0.5, 0.99, random.uniform(-0.9, 0.9)])
    turns = 2 * np.pi * np.arange(-1, 14)[:, None]
    angles = turns + np.r_[np.arcsin(level), np.pi - np.arcsin(level), 0:6]
    return Signal(
        lambda t: np.maximum(np.sin(omega * t + phase) - level, 0) / (1 - level),
        (angles.ravel() - phase) / omega,
        f"humps of sin({omega} t + {phase}) above {level}",
    )


def _arch(random: np.random.Generator, end: float) -> Signal:
    a, width = random.uniform(0, 0.9) * end, decades(random, -4, -0.5) * end
    return Signal(
        lambda t: 4 * np.maximum((t - a) * (a + width - t), 0) / width**2,
        np.array([a, a + width]),
        f"a parabola from {a}, {width} wide",
    )


def _ramp(random: np.random.Generator, end: float) -> Signal:
    a = end * (1 - decades(random, -4, 0))
    return Signal(lambda t: np.maximum(t - a, 0) / (end - a), np.array([a]), f"a ramp from {a}")


def _box(random: np.random.Generator, end: float) -> Signal:
    a, width = random.uniform(0, 0.9) * end, decades(random, -5, 0) * end
    spellings = [
        lambda t: np.where((t >= a) & (t < a + width), 1.0, 0.0),
        lambda t: np.heaviside(t - a, 0.5) - np.heaviside(t - a - width, 0.5),
        lambda t: (1 - np.sign(abs(t - a - width / 2) - width / 2)) / 2,
    ]
    k = random.integers(len(spellings))
    return Signal(spellings[k], np.array([a, a + width]), f"a box from {a}, {width} wide, spelling {k}")


def _train(random: np.random.Generator, end: float) -> Signal:
    period = float(f"{end / random.uniform(2, 25):.1g}")
    duty = random.choice([0.5, 0.25, 0.1, 0.003])
    spellings = [
        lambda t: np.where(t % period < duty * period, 1.0, 0.0),
        lambda t: 1.0 * (t / period - np.floor(t / period) <= duty),
        lambda t: np.maximum(1 - t % period / (duty * period), 0),
    ]
    k, starts = random.integers(len(spellings)), period * np.arange(end / period + 1)
    source = f"pulses every {period} for the part {duty}, spelling {k}"
    return Signal(spellings[k], np.r_[starts, starts + duty * period], source)


def _smooth_pulse(random: np.random.Generator, end: float) -> Signal:
    middle, width = random.uniform(0.05, 0.95) * end, decades(random, -5, -1) * end
    shapes = {
        "gaussian": lambda x: np.exp(-(x**2)),
        "lorentzian": lambda x: 1 / (1 + x**2),
        "window": lambda x: (np.tanh(x + 2) - np.tanh(x - 2)) / 2,
        "arctan": lambda x: np.arctan(x + 1) - np.arctan(x - 1),
        "rounded hat": lambda x: np.hypot(x + 1, 1) - 2 * np.hypot(x, 1) + np.hypot(x - 1, 1),
        "alpha": lambda x: np.maximum(x, 0) * np.exp(1 - np.maximum(x, 0)),
    }
    name = random.choice(list(shapes))
    source = f"a {name} pulse at {middle}, {width} wide"
    return Signal(lambda t: shapes[name]((t - middle) / width), _around(middle, width), source)


def _spikes(random: np.random.Generator, end: float) -> Signal:
    period, power = end / random.uniform(1, 6), 2 * int(decades(random, 1, 4))
    peaks = period * np.arange(end / period + 1)
    near = period / np.sqrt(power) / 4 * np.arange(-12, 13)
    source = f"cos(π t / {period}) ** {power}"
    return Signal(lambda t: np.cos(np.pi * t / period) ** power, (peaks[:, None] + near).ravel(), source)


def _table(random: np.random.Generator, end: float) -> Signal:
    count = random.integers(3, 30)
    knots = np.cumsum(10 ** random.uniform(-3, 0, count))
    knots *= end * random.uniform(0.5, 1.2) / knots[-1]
    values = random.uniform(-1, 1, count) * (random.random(count) < 0.5)
    return Signal(lambda t: np.interp(t, knots, values), knots, f"a table of {count} knots")


def _wave(random: np.random.Generator, end: float) -> Signal:
    omega = 2 * np.pi * random.integers(1, 8) / end
    return Signal(lambda t: np.sin(omega * t), np.arange(0, end, 1 / omega), f"sin({omega} t)")


_KINDS = (_humps, _arch, _ramp, _box, _train, _smooth_pulse, _smooth_pulse, _spikes, _table, _wave)


def signal(random: np.random.Generator, end: float) -> Signal:
    """A signal for the times from 0 to `end`."""
    return _KINDS[random.integers(len(_KINDS))](random, end)
