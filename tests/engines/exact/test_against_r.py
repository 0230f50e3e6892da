"""The integral engine against Knoth's R package spc, wherever both are exact."""

import subprocess

import pytest

from spcflow.core.engine import Target
from spcflow.core.shift import Shift
from spcflow.engines.exact.integral import Integral
from tests.engines.exact.cases import cusum, ewma
from tests.support import program, unavailable

ENGINE = Integral()
EWMAS = [(0.5, 3.0, 40), (0.1, 2.7, 60), (0.02, 2.3, 100), (0.002, 1.2, 150), (0.002, 3.0, 300)]
"""Lambda, the limit, and nodes enough for spc."""
CUSUMS = [(0.5, 4.77), (0.25, 8.0), (1.0, 2.5), (0.05, 18.0)]
SIDES = [("both", "two"), ("upper", "one")]


def arl(problem, limit):
    return lambda: ENGINE.run_length(problem, limit).arl


def limit_for(problem, arl0):
    return lambda: ENGINE.find_limit(problem, Target(arl0))


def quantile(problem, limit, probability):
    return lambda: ENGINE.run_length(problem, limit).quantile(probability)


def survival(problem, limit, n):
    return lambda: ENGINE.run_length(problem, limit).survival([n])[0]


def ewma_cases():
    for weight, c, r in EWMAS:
        two = f"sided='two', r={r} * more"
        for mu in (0, 0.25, 1.5):
            problem = ewma(weight, shift=mu or None)
            yield f"xewma.arl({weight}, {c}, {mu}, {two})", arl(problem, c)
            yield f"xewma.sf({weight}, {c}, {mu}, 30, {two})[30]", survival(problem, c, 30)
            steady = ewma(weight, shift=mu or None, start="steady")
            if r < 300:  # Beyond that, spc's steady state changes with every node count.
                yield f"xewma.ad({weight}, {c}, {mu}, {two})", arl(steady, c)
        for mu, p in ((0, 0.1), (0, 0.5), (0.25, 0.9)) if r < 300 else ():
            yield f"xewma.q({weight}, {c}, {mu}, {p}, {two})", quantile(ewma(weight, shift=mu), c, p)
        for arl0 in {150: (370,), 300: (2e4,)}.get(r, (370, 1e5)):
            yield f"xewma.crit({weight}, {arl0}, {two})", limit_for(ewma(weight), arl0)
    for mu in (0, 0.5):
        one = "zr=-8, sided='one', r=100 * more"
        yield f"xewma.arl(0.1, 2.5, {mu}, {one})", arl(ewma(0.1, shift=mu, sides="upper"), 2.5)
        yield (
            f"xewma.ad(0.1, 2.5, {mu}, {one})",
            arl(ewma(0.1, shift=-mu, sides="lower", start="steady"), 2.5),
        )
        narrow = "sided='two', limits='vacl', r=60 * more"
        yield f"xewma.arl(0.1, 2.7, {mu}, {narrow})", arl(ewma(0.1, shift=mu, startup=True), 2.7)
    drifting = ewma(0.1, shift=Shift(type="ramp", size=0.05))
    yield "xDewma.arl(0.1, 2.7, 0.05, sided='two', r=60 * more)", arl(drifting, 2.7)


def cusum_cases():
    r = "r=60 * more"
    for k, h in CUSUMS:
        for sides, sided in SIDES:
            for mu, head_start in ((0, 0), (1, 0), (0, h / 2), (0.5, h / 2)):
                problem = cusum(k, shift=mu or None, sides=sides, head_start=head_start)
                yield f"xcusum.arl({k}, {h}, {mu}, hs={head_start}, sided='{sided}', {r})", arl(problem, h)
            yield f"xcusum.crit({k}, 500, sided='{sided}', {r})", limit_for(cusum(k, sides=sides), 500)
        for mu in (0, 1):
            upper = cusum(k, shift=mu or None, sides="upper")
            steady = cusum(k, shift=mu or None, sides="upper", start="steady")
            yield f"xcusum.ad({k}, {h}, {mu}, {r})", arl(steady, h)
            yield f"xcusum.q({k}, {h}, {mu}, 0.5, {r})", quantile(upper, h, 0.5)
            yield f"xcusum.sf({k}, {h}, {mu}, 20, {r})[20]", survival(upper, h, 20)
    drifting = cusum(0.5, shift=Shift(type="ramp", size=0.05), sides="upper")
    yield f"xDcusum.arl(0.5, 4, 0.05, {r})", arl(drifting, 4)


def ask_r(calls, more=1):
    """The value of each call, in which `more` multiplies the node counts."""
    lines = ["if (!require(spc, quietly=TRUE)) quit(status=7)", f"more <- {more}"]
    lines += [f"cat(sprintf('%.15g\\n', as.numeric({call})))" for call in calls]
    done = subprocess.run([program("Rscript"), "-"], input="\n".join(lines), capture_output=True, text=True)
    if done.returncode == 7:
        unavailable("R's package spc is not installed")
    assert done.returncode == 0, done.stderr
    return dict(zip(calls, map(float, done.stdout.split()), strict=True))


@pytest.mark.parametrize("cases", [ewma_cases, cusum_cases])
def test_arls_limits_and_quantiles_agree_to_a_millionth(cases):
    ours = {call: compute() for call, compute in cases()}
    theirs = ask_r(list(ours), more=1.2)
    assert ask_r(list(ours)) == pytest.approx(theirs, rel=2e-7), "spc needs more nodes"
    assert ours == pytest.approx(theirs, rel=1e-6)


def test_two_sided_steady_cusum_is_where_spcs_markov_chain_is_heading():
    coarse, fine = ask_r([f"xcusum.ad(0.5, 4.77, 1, sided='two', r={r})" for r in (20, 30)]).values()
    # Its cells are h / (r - 1/2) wide, and its error goes as their square.
    extrapolated = fine + (fine - coarse) / ((29.5 / 19.5) ** 2 - 1)
    ours = ENGINE.run_length(cusum(0.5, shift=1, start="steady"), 4.77).arl
    assert ours == pytest.approx(extrapolated, rel=1e-6)
