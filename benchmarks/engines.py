"""Times the exact engines side by side with R's spc, and the collocation engine with the Markov chain.

Run it as `python -m benchmarks.engines`, with Rscript and spc installed. Each time is the least CPU time
over some rounds, inside the process and on one core. It exits with 1 if a target is missed.
"""

import itertools
import subprocess
import sys
import time
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from spcflow.core.chart import Chart
from spcflow.core.engine import Engine, Problem, Start, Target
from spcflow.core.process import Process, Setting
from spcflow.core.shift import Shift
from spcflow.engines.exact.collocation import Collocation
from spcflow.engines.exact.integral import Integral
from spcflow.engines.exact.markov import Markov
from spcflow.registry import default_registry

IID, AR = Process(), Process((0.9,))
# The integral engine remembers its limits, so each call asks for a new one.
NUDGES = itertools.count()


def problem(
    chart: dict, process: Process = IID, shift: Shift | None = None, start: Start = "zero"
) -> Problem:
    setting = Setting(process)
    return Problem(default_registry().validate(Chart, chart).bind(setting), setting, shift, start)


def timed(work: Callable[[], float], calls: int, rounds: int) -> tuple[float, float]:
    """The value, and the seconds that a call takes."""
    value, times = work(), []
    for _ in range(rounds):
        began = time.process_time()
        for _ in range(calls):
            work()
        times.append((time.process_time() - began) / calls)
    return value, min(times)


def timed_in_r(call: str, calls: int, rounds: int) -> tuple[float, float]:
    script = f"""library(spc); options(warn = -1); work <- function() {call}
        times <- replicate({rounds}, sum(system.time(for (i in 1:{calls}) work())[1:2]) / {calls})
        cat(sprintf("%.12g", work()), min(times))"""
    output = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True, check=True).stdout
    value, seconds = map(float, output.split())
    return value, seconds


def row(name: str, ours: tuple[float, float], theirs: tuple[float, float], truth: float) -> float:
    """Print both times and both relative errors, and return how many times as fast ours is."""
    cells = (f"{seconds * 1e3:9.2f} {abs(value / truth - 1):7.0e}" for value, seconds in (ours, theirs))
    print(f"{name:48}", *cells, f"{theirs[1] / ours[1]:7.1f}", flush=True)
    return theirs[1] / ours[1]


def heading(title: str, other: str) -> None:
    print(f"\n{title:48} {'ours, ms':>9} {'error':>7} {other:>9} {'error':>7} {'ratio':>7}")


def limits() -> bool:
    heading("A limit for an ARL of 370 (target: 1)", "spc, ms")
    charts = {
        f"xewma.crit({weight}, 370, sided='two')": {"type": "ewma", "lambda": weight}
        for weight in (0.2, 0.1, 0.05)
    } | {f"xcusum.crit({k}, 370, sided='two')": {"type": "cusum", "k": k} for k in (1, 0.5, 0.25)}
    charts["xcusum.crit(0.5, 370)"] = {"type": "cusum", "k": 0.5, "sides": "upper"}
    engine, ratios = Integral(), []
    for call, chart in charts.items():
        case = problem(chart)

        def ours(case: Problem = case) -> float:
            return engine.find_limit(case, Target(370 + 1e-13 * next(NUDGES)))

        truth = Integral(tolerance=1e-11).find_limit(case, Target(370))
        ratios.append(row(call, timed(ours, 100, 15), timed_in_r(call, 100, 15), truth))
    return min(ratios) >= 1


def steady_cusum() -> bool:
    heading("A two-sided CUSUM's steady-state ARL (target: 5)", "spc, ms")
    call = "xcusum.ad(0.5, 4.77, 1, sided='two')"
    case, engine = problem({"type": "cusum", "k": 0.5}, shift=Shift(), start="steady"), Integral()
    truth = Integral(tolerance=1e-11).run_length(case, 4.77).arl
    return (
        row(call, timed(lambda: engine.run_length(case, 4.77).arl, 20, 5), timed_in_r(call, 1, 5), truth) >= 5
    )


def filters() -> dict[str, tuple[Problem, float]]:
    """Chin and Apley's optimal second-order filters, in control and shifted, and two of Jiang's charts."""
    cases = {}
    for number, process, shift, (alpha1, alpha2, beta, limit) in [
        (7, AR, {"size": 3}, (0.863, 0.105, 0.784, 2.98583)),
        (8, AR, {"size": 4}, (0.863, 0.105, 0.847, 3.04875)),
        (11, AR, {"type": "spike", "size": 3}, (-0.103, 0.001, 0.844, 3.06869)),
        (13, IID, {"type": "sinusoid", "size": 0.75, "period": 2}, (-0.558, 0.322, 0.326, 2.78595)),
        (14, IID, {"type": "sinusoid", "size": 0.75, "period": 4}, (-0.026, -0.903, -0.243, 2.80299)),
        (15, IID, {"type": "sinusoid", "size": 0.75, "period": 8}, (1.16, -0.716, -1.208, 2.99525)),
        (18, Process((0.9,), 0, (-0.9,)), {"size": 1.5}, (-0.924, 0.007, -0.039, 2.71621)),
    ]:
        chart = {"type": "second_order", "alpha1": alpha1, "alpha2": alpha2, "beta": beta}
        cases[f"Example {number}, in control"] = problem(chart, process), limit
        cases[f"Example {number}, shifted"] = (
            problem(chart, process, Shift(unit="innovation", **shift)),
            limit,
        )
    cases["ARMA chart, in control"] = problem({"type": "arma", "phi": 0.85, "theta": 0.3}), 3.08
    ewmast = {"type": "ewma", "lambda": 0.2, "input": "observations"}
    cases["EWMA of AR(1) observations, in control"] = problem(ewmast, Process((0.475,))), 2.7
    return cases


def two_dimensions() -> bool:
    heading("A 2-D ARL, both asked for 0.1% (target: 10)", "chain, ms")
    ratios = []
    for name, (case, limit) in filters().items():

        def solve(engine: Engine, case: Problem = case, limit: float = limit) -> Callable[[], float]:
            return lambda: engine.run_length(case, limit).arl

        ours, chain = (
            timed(solve(Collocation(tolerance=1e-3)), 1, 9),
            timed(solve(Markov(tolerance=1e-3)), 1, 1),
        )
        ratios.append(row(name, ours, chain, solve(Collocation(tolerance=1e-6))()))
    return min(ratios) >= 10


if __name__ == "__main__":
    import scipy.linalg  # noqa: F401  (so that its threads are limited too)

    with threadpool_limits(1):
        met = [limits(), steady_cusum(), two_dimensions()]
    print("\nAll targets are met." if all(met) else "\nA target is missed.")
    sys.exit(not all(met))
