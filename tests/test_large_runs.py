"""Systems that run as loops, with kept factors and a crowd of kinks, against exact solutions."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse as sp
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import close
from test_generated_runs import bound, excess, times_of, tolerances

import pcsnewton as pn
from pcsnewton.testing import runs

seeds = st.integers(0, 10**6)
few = settings(max_examples=settings().max_examples // 16)
methods = pytest.mark.parametrize("method", ["rk", "bdf"])


def in_a_crowd(run, count=70):
    """The run beside more unknowns, each with a kink that it never reaches."""
    n, rate = len(run.y0), 1 / abs(run.t_span[1] - run.t_span[0])

    def F(t, y, *yp):
        others = rate * np.minimum(1 - y[n:], 5)
        if run.is_ode:
            return np.r_[run.F(t, y[:n]), others]
        return np.r_[run.F(t, y[:n], yp[0][:n]), yp[0][n:] - others]

    return replace(run, F=F, y0=np.r_[run.y0, np.ones(count)])


@pytest.mark.parametrize("method", ["auto", "bdf"])
@settings(max_examples=settings().max_examples // 4)
@given(run=runs(), tol=tolerances)
def test_generated_runs_in_a_crowd(method, run, tol):
    large, times, n = in_a_crowd(run), times_of(run), len(run.y0)
    solve = pn.solve_ivp if run.is_ode else pn.solve_dae
    y = solve(large.F, run.t_span, large.y0, method=method, rtol=tol, atol=tol / 100, t_eval=times).y
    assert excess(run, tol, times, y[:n]) < 3 * bound(tol)


BANDS = {
    "tent": (lambda x: np.maximum(1 - abs(x), 0), 1),
    "ramps": (lambda x: np.maximum(x + 1, 0) - 2 * np.maximum(x, 0) + np.maximum(x - 1, 0), 1),
    "product": (lambda x: np.maximum(x + 1, 0) * np.maximum(1 - x, 0), 4 / 3),
    "cap": (lambda x: np.maximum(1 - x * x, 0), 4 / 3),
}


@methods
@pytest.mark.parametrize("name", BANDS)
@few
@given(seeds, st.floats(-3, -1))
def test_a_crowd_passes_over_no_thin_band(method, name, seed, power):
    (band, area), width, places = BANDS[name], 10**power, np.random.default_rng(seed).uniform(1, 9, 70)
    f = lambda t, y: np.r_[1, band((y[0] - places) / width) / width]  # noqa: E731
    close(pn.solve_ivp(f, (0, 10), np.zeros(71), method=method, t_eval=[10]).y[1:, 0], area, 1e-4)


@methods
@few
@given(st.floats(0.1, 0.9), st.sampled_from([2, 3]))
def test_a_crowd_meets_a_band_on_a_curved_path(method, centre, power):
    band = lambda x: np.maximum(1 - ((x - centre) / 0.01) ** 2, 0)  # noqa: E731
    f = lambda t, y: np.r_[power * t ** (power - 1) + 0 * y[:65], band(y[:65])]  # noqa: E731
    times = np.linspace(centre - 0.01, centre + 0.01, 4001) ** (1 / power)
    right = scipy.integrate.trapezoid(band(times**power), times)
    close(pn.solve_ivp(f, (0, 1), np.zeros(130), method=method).y[65:, -1] / right, 1, 1e-4)


@methods
@pytest.mark.parametrize("n", [1, 65])
@few
@given(st.floats(0.1, 0.8), st.sampled_from([1e-3, 4e-2]))
def test_a_kink_shortly_before_a_jump(method, n, low, width):
    f = lambda t, y: np.r_[0.1 + 0 * y[:n], np.maximum(y[:n] - low, 0) * (y[:n] < low + width)]  # noqa: E731
    end = pn.solve_ivp(f, (0, 10), np.zeros(2 * n), method=method, rtol=1e-3, atol=1e-6).y[-1, -1]
    assert abs(end - 5 * width**2) < 10 * (1e-6 + 5e-3 * width**2)


@methods
@pytest.mark.parametrize("distance", [abs, lambda u: np.maximum(u, -u)])
@few
@given(st.floats(10, 90), st.floats(0.05, 1))
def test_a_jump_behind_a_kink_in_a_crowd(method, distance, centre, width):
    speeds = np.linspace(1, 2, 5)

    def f(t, y):
        return np.r_[speeds, np.where(distance(y[:5] - centre) < width, 1, 0), -np.maximum(y[10:] - 5, 0)]

    sol = pn.solve_ivp(f, (0, 100), np.zeros(80), method=method)
    close(sol.y[5:10, -1], 2 * width / speeds, 1e-6)
    assert len(sol.crossings) == 15


@methods
@few
@given(seeds, st.sampled_from([1, -1]))
def test_a_crowd_lists_its_crossings(method, seed, direction):
    phases = np.random.default_rng(seed).uniform(0.1, 3, 80)
    f = lambda t, y: np.r_[y[80:160], -y[:80], 1e-3 * abs(y[:80])]  # noqa: E731
    y0 = np.r_[np.sin(phases), np.cos(phases), 0 * phases]
    sol = pn.solve_ivp(f, (0, direction * 2 * np.pi), y0, method=method, rtol=1e-8)
    assert (direction * np.diff(sol.crossings.time) >= 0).all()
    found = sol.crossings[np.argsort(sol.crossings.switch, kind="stable")]
    turns = [1, 2] if direction > 0 else [0, -1]
    close(found.time, (np.pi * np.array(turns) - phases[:, None]).ravel(), 1e-5)
    assert found.direction.tolist() == [-1, 1] * 80


def coupling(random, n, kind):
    """A stable matrix whose factors are banded, sparse or dense."""
    if kind == "dense":
        A = random.normal(size=(n, n))
    elif kind == "sparse":
        A = random.normal(size=(n, n)) * (random.random((n, n)) < 3 / n)
    else:
        A = np.triu(np.tril(random.normal(size=(n, n)), random.integers(1, 5)), -random.integers(1, 5))
    return A - A.T * (kind != "banded") - np.diag(abs(A).sum(axis=1) * 10 ** random.uniform(0, 3, n) + 0.1)


kinds = pytest.mark.parametrize("kind", ["banded", "sparse", "dense"])


@kinds
@pytest.mark.parametrize("is_ode", [True, False])
@few
@given(seeds, st.sampled_from([1e-4, 1e-8, 1e-12]))
def test_kept_factors_follow_a_stiff_linear_system(kind, is_ode, seed, tol):
    random, n = np.random.default_rng(seed), 70 if kind == "dense" else 270
    A, y0 = coupling(random, n, kind), random.normal(size=n)
    solve, F = (pn.solve_ivp, lambda t, y: A @ y) if is_ode else (pn.solve_dae, lambda t, y, yp: yp - A @ y)
    sol = solve(F, (0, 1), y0, method="bdf", rtol=tol, atol=tol, t_eval=[1])
    close(sol.y[:, 0], scipy.linalg.expm(A) @ y0, 20 * tol)
    assert sol.stats.general_solves == 0
    assert kind == "banded" or sol.stats.factorizations < sol.stats.steps / 2


@kinds
@few
@given(seeds)
def test_fixed_steps_of_a_large_system_solve_their_equations(kind, seed):
    random, n = np.random.default_rng(seed), 70 if kind == "dense" else 270
    A, low = coupling(random, n, kind), random.normal(size=n) - 1
    F = lambda t, y, yp: np.minimum(yp - A @ y + y**3 - np.sin(5 * t), y - low)  # noqa: E731
    sol = pn.solve_dae(F, (0, 1), low + 1, h=0.05)
    for t, y, yp in zip(sol.t[1:], sol.y.T[1:], np.diff(sol.y).T / 0.05, strict=True):
        close(F(t, y, yp), 0, 1e-12 * abs(A).max())


def test_a_free_boundary_costs_a_factorization_per_cell():
    k = np.arange(1000)
    payoff, diffusion = np.maximum(1 - k / 250, 0), (0.3 * k) ** 2 / 2
    A = sp.diags(
        [(0.025 * k - diffusion)[1:], 2 * diffusion + 0.05, (-0.025 * k - diffusion)[:-1]], [-1, 0, 1]
    )
    sol = pn.solve_dae(lambda t, v, vp: np.minimum(vp + A @ v, v - payoff), (0, 1), payoff, h=0.002)
    up, prices = np.exp(0.3 / 2000**0.5), np.zeros(2002)
    chance = (np.exp(0.05 / 2000) - 1 / up) / (up - 1 / up)
    for level in range(2000, -1, -1):
        held = np.exp(-0.05 / 2000) * (chance * prices[1:] + (1 - chance) * prices[:-1])
        prices = np.maximum(held, 1 - up ** np.arange(-level, level + 1, 2))
    close(sol.y[250, -1], prices[0], 1e-4)
    assert (sol.stats.general_solves, sol.stats.factorizations) == (0, len(sol.crossings) + 1)


LIMITERS = {
    "minmod": lambda a, b: np.where(a * b > 0, np.where(abs(a) < abs(b), a, b), 0),
    "van Leer": lambda a, b: b * ((r := a / (b + 1e-12)) + abs(r)) / (1 + abs(r)),
    "harmonic": lambda a, b: np.where(a * b > 0, 2 * a * b / (a + b + 1e-30), 0),
}


@pytest.mark.parametrize("name", LIMITERS)
def test_slope_limiters_take_few_steps(name):
    def f(t, u):
        face = u + LIMITERS[name](u - np.roll(u, 1), np.roll(u, -1) - u) / 2
        return 50 * (np.roll(face, 1) - face)

    x = (np.arange(50) + 0.5) / 50
    u0 = np.exp(-80 * (x - 0.4) ** 2) + ((x > 0.6) & (x < 0.8))
    sol = pn.solve_ivp(f, (0, 0.3), u0)
    close(sol.y[:, -1], scipy.integrate.solve_ivp(f, (0, 0.3), u0, rtol=1e-9, atol=1e-11).y[:, -1], 1e-5)
    assert sol.stats.steps < 1200
    assert sol.stats.explicit_steps < 250


def test_a_network_that_fills_its_factors_stays_explicit():
    random, n = np.random.default_rng(0), 1000
    W = sp.random(n, n, 8 / n, "csr", random_state=random, data_rvs=lambda k: random.normal(0, 0.3, k))
    b, y0 = random.normal(size=(2, n))
    f = lambda t, y: np.maximum(W @ y + b, 0) - y  # noqa: E731
    sol = pn.solve_ivp(f, (0, 1000), y0, t_eval=[1000])
    close(f(0, sol.y[:, 0]), 0, 1e-5)
    assert sol.stats.factorizations == 0


@methods
@few
@given(seeds, st.sampled_from([1e-4, 1e-7]), st.sampled_from([1, -1]))
def test_a_crowd_of_kinks_in_time(method, seed, tol, direction):
    random = np.random.default_rng(seed)
    places, widths, rates = (
        random.uniform(1, 9, 70),
        10 ** random.uniform(-3, 0, 70),
        random.integers(1, 4, 70),
    )

    def f(t, y):
        return np.r_[np.maximum(1 - abs(t - places) / widths, 0) / widths, abs(np.sin(rates * t + places))]

    span = (0, 4 * np.pi)[::direction]
    sol = pn.solve_ivp(f, span, np.zeros(140), method=method, rtol=tol, atol=tol, t_eval=span[1:])
    close(direction * sol.y[:, 0] / np.repeat([1, 8], 70), 1, 100 * tol)


def test_kinks_in_time_share_steps():
    rates, phases = np.random.default_rng(0).uniform(0.5, 2, (2, 300))
    f = lambda t, y: np.maximum(np.sin(rates * t + 6 * phases), 0) - y  # noqa: E731
    sol = pn.solve_ivp(f, (0, 50), np.zeros(300), rtol=1e-3, atol=1e-6)
    assert len(sol.crossings) == (np.floor((50 * rates + 6 * phases) / np.pi) - 6 * phases // np.pi).sum()
    assert sol.stats.steps < len(sol.crossings) / 2


@pytest.mark.parametrize(
    "rate",
    [
        lambda v: 0.1 * (v + 40) / (1 - np.exp(-(v + 40) / 10)),
        lambda v: (-4 - 0.1 * v) / (np.exp(-0.1 * v - 4) - 1),
        lambda v: (0.4 + 0.01 * v) / (0.1 * -np.expm1((-40 - v) / 10)),
    ],
)
def test_the_rates_of_neurons_pass_their_zero_over_zero_freely(rate):
    v0 = np.random.default_rng(0).uniform(-70, -45, 100)
    f = lambda t, y: np.r_[50 + 0 * v0, rate(y[:100])]  # noqa: E731
    sol = pn.solve_ivp(f, (0, 1), np.r_[v0, 0 * v0])
    right = [
        scipy.integrate.quad(lambda v: 0.02 / scipy.special.exprel(-4 - v / 10), v, v + 50)[0] for v in v0
    ]
    close(sol.y[100:, -1], right, 1e-6)
    assert sol.stats.steps < 20


def test_such_a_rate_with_another_zero_has_a_pole():
    with pytest.warns(pn.ConvergenceWarning, match="pole"):
        pn.solve_ivp(lambda t, y: [1, (y[0] + 40.01) / (1 - np.exp(-(y[0] + 40) / 10))], (0, 9), [-45, 0])


def test_an_adaptive_put_does_not_chase_its_far_field():
    n = 1500
    S = np.linspace(0, 300, n + 2)[1:-1]
    payoff = np.maximum(100 - S, 0)

    def residual(t, V, Vp):
        v = np.r_[100, V, 0]
        drift = 0.02 * (S / S[0]) ** 2 * np.diff(v, 2) + 0.025 * S / S[0] * (v[2:] - v[:-2]) - 0.05 * V
        return np.minimum(Vp - drift, V - payoff)

    run = pn.solve_dae(residual, (0, 1), payoff, t_eval=[1])
    # A binomial tree gives 6.0904.
    assert abs(np.interp(100, S, run.y[:, 0]) - 6.0904) < 2e-3
    assert run.stats.factorizations < 4 * run.stats.steps


@pytest.mark.parametrize("stiffness", [1e8, 1e11, 1e14])
def test_a_body_lifts_off_many_stiff_contacts(stiffness):
    heights = np.random.default_rng(0).uniform(0, 1 / stiffness, 400)

    def residual(t, y, yp):
        return np.r_[yp[0] - (t - 1) - y[1:].mean(), y[1:] - stiffness * np.maximum(heights - y[0], 0)]

    run = pn.solve_dae(residual, (0, 3), np.zeros(401), t_eval=[3])
    assert abs(run.y[0, 0] - 2) < 1e-3


@pytest.mark.parametrize("gain", [1e5, 1e6, 1e7])
@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-4])
def test_explicit_steps_do_not_chatter_on_a_stiff_kink(gain, rtol):
    run = pn.solve_ivp(
        lambda t, v: gain * np.maximum(np.sin(t) - v, 0) - v / 5, (0, 30), [0.0], rtol=rtol, atol=1e-3 * rtol
    )
    assert run.stats.steps < 2000
    tank = pn.solve_ivp(
        lambda t, y: 2 + 2 * np.sin(t) - y - 2 * gain * np.maximum(y - 2.5, 0),
        (0, 50),
        [0.0],
        rtol=1e-2 * rtol,
    )
    assert tank.stats.steps < 2000


@given(st.lists(st.floats(-1, 3), min_size=2, max_size=6), st.floats(0.5, 2))
def test_a_table_in_a_denominator_stops_a_run_only_at_its_zero(heights, speed):
    heights = np.r_[1, np.where(np.abs(heights) < 0.1, 0.1, heights)]
    knots = np.arange(len(heights), dtype=float)
    area = np.trapezoid(abs(heights), knots) + abs(heights[-1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sol = pn.solve_ivp(lambda t, y: speed / np.interp(y, knots, heights), (0, area / speed), [0.0])
    assert sol.success == (heights.min() > 0)
    assert not sol.success or abs(sol.y[0, -1] - len(knots)) < 1e-3


def test_the_knots_of_a_positive_denominator_are_a_crowd():
    capacity = lambda u: np.interp(u, [0, 200, 600, 735, 900], [1, 1.1, 1.6, 3, 1.3])  # noqa: E731
    heat = np.linspace(100, 1500, 400)
    sol = pn.solve_ivp(lambda t, u: heat / capacity(u), (0, 1), np.zeros(400), rtol=1e-4)
    stored = [scipy.integrate.quad(capacity, 0, u, points=[200, 600, 735, 900])[0] for u in sol.y[::40, -1]]
    np.testing.assert_allclose(stored, heat[::40], rtol=1e-3)
    assert sol.stats.steps < 200 < len(sol.crossings)
