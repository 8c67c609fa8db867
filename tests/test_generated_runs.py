"""Adaptive runs of generated models against their exact solutions, however the model is put.

Run as a program, this tries fresh seeds, alone and in a batch: `python tests/test_generated_runs.py 2000`.
"""

import sys
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pcsnewton as pn
from pcsnewton.testing import runs
from pcsnewton.testing._runs import FAMILIES, Run, seeded

TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9)

tolerances = st.sampled_from(TOLERANCES)
fewer = settings(max_examples=settings().max_examples // 2)


def bound(tol):
    """The tolerance is for one step. Their errors add up, and their number grows like its sixth root."""
    return 30 * (1e-3 / tol) ** (1 / 6)


class InBatch(Run):
    """A run that is solved as the last member of a batch."""


def solve(run, tol, **options):
    options = {"rtol": tol, "atol": tol / 100} | options
    if isinstance(run, InBatch):
        solver = pn.solve_ivp_batch if run.is_ode else pn.solve_dae_batch
        batch = solver(run.F, run.t_span, [run.y0] * 2, workers=1, **options)
        return SimpleNamespace(y=batch.y[1], sol=batch.sol[1], crossings=batch.crossings[1])
    return (pn.solve_ivp if run.is_ode else pn.solve_dae)(run.F, run.t_span, run.y0, **options)


def times_of(run, count=25):
    """Times that fall on no jump, with both ends."""
    begin, end = run.t_span
    return np.r_[begin, begin + (end - begin) * np.sort(np.arange(1, count) * np.euler_gamma % 1), end]


def excess(run, tol, times, y, sizes=1.0):
    """The error in tolerances. The models are made to have solutions of a size near 1 or more."""
    exact = run.exact(times)
    sizes = np.reshape(sizes, (-1, 1))
    errors = abs(y - exact) / sizes
    if not run.is_ode:
        # An algebraic unknown has two values at a jump, which the span may end on.
        errors[-1, (times == run.t_span[0]) | (times == run.t_span[1])] = 0
    return errors.max() / (tol * max(abs(exact / sizes).max(), 1))


def worst(run, tol, sizes=1.0, **options):
    times = times_of(run)
    return excess(run, tol, times, solve(run, tol, t_eval=times, **options).y, sizes)


def in_time(run, unit=1.0, origin=0.0):
    """The run on a clock that shows origin + unit · t. A negative unit makes it run backwards."""
    F = (
        (lambda t, y: run.F((t - origin) / unit, y) / unit)
        if run.is_ode
        else (lambda t, y, yp: run.F((t - origin) / unit, y, unit * yp))
    )
    span = tuple(origin + unit * t for t in run.t_span)
    return replace(run, F=F, t_span=span, exact=lambda times: run.exact((times - origin) / unit))


def in_units(run, units):
    F = (
        (lambda t, y: units * run.F(t, y / units))
        if run.is_ode
        else (lambda t, y, yp: run.F(t, y / units, yp / units))
    )
    return replace(run, F=F, y0=units * run.y0, exact=lambda times: units[:, None] * run.exact(times))


def as_dae(run):
    return replace(run, F=lambda t, y, yp: yp - run.F(t, y), is_ode=False) if run.is_ode else run


def with_algebraic_slopes(run, tol):
    """The error of y when f(t, y) is itself an unknown."""
    n, times = len(run.y0), times_of(run)
    sol = pn.solve_dae(
        lambda t, y, yp: np.r_[yp[:n] - y[n:], y[n:] - run.F(t, y[:n])],
        run.t_span,
        np.r_[run.y0, np.zeros(n)],
        rtol=tol,
        atol=np.repeat([tol / 100, tol / run.t_span[1]], n),
        t_eval=times,
    )
    return excess(run, tol, times, sol.y[:n])


def in_other_units(run, tol, random):
    units = 10 ** random.uniform(-12, 12, len(run.y0))
    return worst(in_units(run, units), tol, units, atol=units * tol / 100)


def in_a_longer_span(run, tol, random):
    times, (begin, end) = times_of(run), run.t_span
    # The model is switched off after its span, so that the rest is quick.
    F = (
        (lambda t, y: np.where(t <= end, run.F(np.minimum(t, end), y), 0))
        if run.is_ode
        else (lambda t, y, yp: run.F(np.minimum(t, end), y, yp))
    )
    longer = replace(run, F=F, t_span=(begin, end * 10 ** random.uniform(1, 9) if run.is_ode else 2 * end))
    return excess(run, tol, times, solve(longer, tol, t_eval=times).y)


def cut_in_two(run, tol, random):
    times = times_of(run)
    at = random.integers(1, len(times) - 1)
    first = solve(replace(run, t_span=(times[0], times[at])), tol)
    second = replace(run, t_span=(times[at], times[-1]), y0=first.y[:, -1])
    return excess(run, tol, times, np.c_[run.exact(times[:at]), solve(second, tol, t_eval=times[at:]).y])


def by_dense_output(run, tol, random):
    times = times_of(run, 60)
    return excess(run, tol, times, solve(run, tol, dense_output=True).sol(times))


FORMS = {
    "as it is": lambda run, tol, random: worst(run, tol),
    "dense output": by_dense_output,
    "unit of time": lambda run, tol, random: worst(
        in_time(run, unit=random.choice([-1, 1]) * 10 ** random.uniform(-12, 12)), tol
    ),
    "origin of time": lambda run, tol, random: worst(
        in_time(run, origin=random.choice([-1, 1]) * 10 ** random.uniform(3, 9.3)), tol
    ),
    "units of y": in_other_units,
    "longer span": in_a_longer_span,
    "cut in two": cut_in_two,
    "as a DAE": lambda run, tol, random: worst(as_dae(run), tol),
    "algebraic slopes": lambda run, tol, random: (with_algebraic_slopes if run.is_ode else worst)(run, tol),
}


@pytest.mark.parametrize("family", FAMILIES)
@given(data=st.data(), tol=tolerances)
def test_a_run_is_within_its_tolerance(family, data, tol):
    run = data.draw(runs(family))
    times = times_of(run)
    run = replace(run, exact=lambda _, exact=run.exact(times): exact)  # noqa: B008
    for method in ["bdf", "auto"] if run.is_ode else ["bdf"]:
        sol = solve(run, tol, t_eval=times, method=method)
        assert excess(run, tol, times, sol.y) < bound(tol), method
    # On a stiff run the explicit method takes up to millions of steps, too many to try here.
    if sol.stats.explicit_steps and family not in ("nonlinear", "piecewise_linear"):
        assert worst(run, tol, method="rk") < bound(tol)


@pytest.mark.parametrize("form", list(FORMS)[1:])
@fewer
@given(run=runs(), tol=tolerances, seed=st.integers(0, 99))
def test_the_answer_does_not_depend_on_how_the_model_is_put(form, run, tol, seed):
    assert FORMS[form](run, tol, np.random.default_rng(seed)) < bound(tol)


@fewer
@given(runs(), tolerances)
def test_the_output_does_not_change_the_steps(run, tol):
    times = times_of(run)
    every, dense, chosen = (solve(run, tol, **how) for how in ({}, {"dense_output": True}, {"t_eval": times}))
    assert (np.diff(every.t) > 0).all()
    assert every.stats.steps == dense.stats.steps == chosen.stats.steps
    size = 1e-12 * (1 + abs(every.y).max())
    np.testing.assert_allclose(dense.sol(times), chosen.y, rtol=0, atol=size)
    np.testing.assert_allclose(dense.sol(every.t), every.y, rtol=0, atol=size)


@pytest.mark.parametrize("form", list(FORMS)[:-2])
@fewer
@given(run=runs(), tol=tolerances, seed=st.integers(0, 99))
def test_a_member_of_a_batch_is_within_its_tolerance(form, run, tol, seed):
    assert FORMS[form](InBatch(**vars(run)), tol, np.random.default_rng(seed)) < bound(tol)


@fewer
@given(runs(), tolerances)
def test_with_bdf_a_member_of_a_batch_is_its_single_run(run, tol):
    options = {"t_eval": times_of(run), "method": "bdf"}
    np.testing.assert_array_equal(solve(InBatch(**vars(run)), tol, **options).y, solve(run, tol, **options).y)


def survey(count, first):
    """Prints each run that fails or is wrong, and returns their number."""
    warnings.simplefilter("error", pn.ConvergenceWarning)
    errors, bad = [], 0
    for seed in range(first, first + count):
        random = np.random.default_rng([seed, 1])
        family, form, tol = (random.choice(list(choices)) for choices in (FAMILIES, FORMS, TOLERANCES))
        run = seeded(family, seed)
        for given_as in (run, InBatch(**vars(run))):
            try:
                errors.append(FORMS[form](given_as, tol, random))
                fault = None if errors[-1] < bound(tol) else f"wrong by {errors[-1]:.3g} tolerances"
            except pn.ConvergenceWarning as warning:
                fault = str(warning)
            if fault:
                bad += 1
                print(f"{type(given_as).__name__}, {form}, at {tol}: {fault}\n    {run.source}", flush=True)
    median, most = np.median(errors), np.max(errors)
    print(
        f"{bad} bad of {count} from seed {first}; error in tolerances: median {median:.2g}, most {most:.3g}"
    )
    return bad


if __name__ == "__main__":
    first = int(sys.argv[2]) if sys.argv[2:] else int(np.random.default_rng().integers(2**31))
    sys.exit(survey(int(sys.argv[1]), first) > 0)
