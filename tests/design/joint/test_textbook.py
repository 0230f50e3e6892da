"""The textbook's multivariate charts, against published values, R's spc and plain loops."""

import subprocess

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from spcflow.core.baseline import Baseline
from spcflow.core.errors import SpecError
from spcflow.design.joint.parts import parts_of
from spcflow.design.joint.pipeline import plan_joint
from spcflow.design.pipeline import design_monitor
from spcflow.spec.loader import monitor_spec
from tests.monitor.rig import IID, Rig, wide
from tests.support import program, shared, spcflow, spcflow_json, write_spec

SHIFTS = (0.5, 1, 1.5, 2, 3)


def known(tags, chart, **design):
    fields = [f"x{number}" for number in range(tags)]
    return monitor_spec({"fields": fields, "joint": True, "model": IID, "chart": chart, "design": design})


def planned(tags, chart, **design):
    return plan_joint(known(tags, chart, **design), None).plan


def arls(plan, shifts):
    return [plan.scorer.run_length(plan.limit, shift).arl for shift in shifts]


def test_the_boiler_has_the_limits_and_the_scores_of_qcc(tmp_path):
    text = f"""
        sources: {{boiler: {{type: csv, path: {shared("data/qcc/boiler.csv")}}}}}
        monitors:
          m: {{fields: "t?", joint: true, baseline: {{first: 25}}, chart: t2, design: {{arl0: 1000}}}}
        """
    design = spcflow_json("design", write_spec(tmp_path, text))["monitors"]["m"]
    first = design["phase1"]
    assert (first["limit"], design["chart"]["limit"]) == pytest.approx((17.41705, 70.02943), abs=1e-5)
    assert [*first["scores"][:3], max(first["scores"])] == pytest.approx(
        [13.9640, 9.7791, 5.4727, 17.5753], abs=1e-4
    )
    assert first["signals"] == [9]
    assert "17.417 in Phase I" in spcflow("design", tmp_path / "spec.yaml").stdout


@pytest.mark.parametrize(
    ("tags", "limit", "published"),
    [
        (4, 12.73, [199.78, 35.05, 12.17, 7.22, 5.19, 3.42]),
        (20, 37.01, [199.09, 61.62, 20.17, 11.40, 8.03, 5.18]),
    ],
)
def test_mewma_agrees_with_r_and_with_the_published_table(tags, limit, published):
    script = f"library(spc); for (d in c(0, {', '.join(map(str, SHIFTS))})) "
    script += f"cat(format(mewma.arl(0.1, {limit}, {tags}, delta = d^2, r = 30), digits = 10), '')"
    theirs = subprocess.run(
        [program("Rscript"), "-e", script], capture_output=True, text=True, check=True
    ).stdout
    ours = arls(planned(tags, {"type": "mewma", "lambda": 0.1, "limit": limit}), (0, *SHIFTS))
    assert ours == pytest.approx([float(each) for each in theirs.split()], rel=1e-4)
    # The table is from a Markov chain, which is this far from R too.
    assert ours == pytest.approx(published, rel=0.021)


@pytest.mark.parametrize(
    ("tags", "arl", "weight", "limit"),
    [
        (4, 500, 0.25, 16.38),
        *zip(
            [3] * 5,
            [1000] * 5,
            [0.25, 0.2, 0.15, 0.1, 0.05],
            [15.82, 15.62, 15.31, 14.76, 13.60],
            strict=True,
        ),
    ],
)
def test_mewma_limits(tags, arl, weight, limit):
    assert planned(tags, {"type": "mewma", "lambda": weight}, arl0=arl).limit == pytest.approx(
        limit, abs=0.006
    )


def test_mewma_is_tuned_to_the_shift():
    weights = [planned(2, "mewma", shift={"size": size}).chart.lambda_ for size in (0.5, 3)]
    assert weights[0] < 0.1 < 0.4 < weights[1]


def test_mcusum_has_crosiers_run_lengths():
    spec = known(2, {"type": "mcusum", "k": 0.5, "limit": 5.5}, shift=[{"size": 1}, {"size": 2}])
    design = design_monitor(spec, None)
    assert [design.in_control.arl, *(run.arl for _, run in design.shifts)] == pytest.approx(
        [200, 9.91, 4.13], rel=0.015
    )


def test_the_scores_are_those_of_plain_loops():
    correlation, mean, sigma = np.array([[1, 0.6, 0.2], [0.6, 1, -0.3], [0.2, -0.3, 1]]), [1, 2, 3], [2, 1, 4]
    covariance = correlation * np.outer(sigma, sigma)
    x = np.random.default_rng(0).multivariate_normal(mean, covariance, 40)
    inverse, average, total, expected = np.linalg.inv(covariance), np.zeros(3), np.zeros(3), []
    for row in x - mean:
        average = 0.8 * average + 0.2 * row
        length = np.sqrt((total + row) @ inverse @ (total + row))
        total = (total + row) * max(1 - 0.5 / length, 0)
        expected.append(
            [row @ inverse @ row, average @ inverse @ average * 9, np.sqrt(total @ inverse @ total)]
        )
    model = {"type": "iid", "mean": mean, "sigma": sigma, "correlation": correlation.tolist()}
    charts = [{"type": "t2"}, {"type": "mewma", "lambda": 0.2}, {"type": "mcusum", "k": 0.5}]
    for chart, scores in zip(charts, np.transpose(expected), strict=True):
        block = {"fields": list("abc"), "joint": True, "model": model, "chart": chart | {"limit": 30}}
        rig = Rig(m=block).feed(wide(c=x[:, 2], a=x[:, 0], b=x[:, 1]))
        assert rig.traced("statistic") == pytest.approx(scores)


def test_pca_signals_where_either_statistic_passes_its_own_limit():
    random = np.random.default_rng(0)
    x = random.normal(size=(22_000, 2)) @ random.normal(size=(2, 6)) + 0.3 * random.normal(size=(22_000, 6))
    block = {
        "fields": "*",
        "joint": True,
        "baseline": {"first": 2000},
        "model": "iid",
        "design": {"arl0": 50},
    }
    rig = Rig(m=block | {"chart": {"type": "pca", "components": 2}}).feed(
        wide(**dict(zip("abcdef", x.T, strict=True)))
    )
    limits = rig.monitor_set.plan("m").scorer.describe(rig.monitor_set.plan("m").limit, None)[0]["pca"]
    z = (x - x[:2000].mean(axis=0)) / x[:2000].std(axis=0, ddof=1)
    _, singular, loadings = np.linalg.svd(z[:2000], full_matrices=False)
    inside = z[2000:] @ loadings[:2].T
    t2, spe = (
        (inside**2 / singular[:2] ** 2 * 1999).sum(axis=1),
        ((z[2000:] - inside @ loadings[:2]) ** 2).sum(axis=1),
    )
    signals = (t2 > limits["t2_limit"]) | (spe > limits["spe_limit"])
    assert (rig.traced("signal")[2000:] == signals).all()
    assert signals.mean() == pytest.approx(1 / 50, rel=0.2)


def test_a_limit_on_observations_allows_for_their_autocorrelation():
    z = lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=(3, 300_000)))
    chart = {"type": "mewma", "lambda": 0.2, "input": "observations"}
    spec = monitor_spec({"fields": "*", "joint": True, "chart": chart, "design": {"arl0": 100}})
    plan = plan_joint(spec, Baseline(z[0, :3000], inputs=dict(zip("abc", z[:, :3000], strict=True)))).plan
    _, process, scorer = parts_of(plan)
    runs = ((z.T - process.means) / process.deviations @ process.whitener).reshape(-1, 600, 3)
    over = scorer.update(scorer.start(len(runs)), runs)[1] > plan.limit
    assert np.where(over.any(axis=1), over.argmax(axis=1) + 1, 700).mean() == pytest.approx(100, rel=0.25)
    assert plan.limit > 3 * planned(3, chart, arl0=100).limit


def test_a_guarantee_holds_for_nine_baselines_in_ten():
    random, kept = np.random.default_rng(0), []
    spec = monitor_spec(
        {
            "fields": "*",
            "joint": True,
            "model": "iid",
            "chart": "t2",
            "design": {"arl0": 100, "guarantee": 0.9},
        }
    )
    x = random.normal(size=(4, 100))
    limit = plan_joint(spec, Baseline(x[0], inputs=dict(zip("abcd", x, strict=True)))).plan.limit
    new = random.normal(size=(20_000, 4))
    for x in random.normal(size=(200, 100, 4)):
        scores = (((new - x.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(x.T))).T) ** 2).sum(
            axis=1
        )
        kept.append((scores > limit).mean() <= 0.01)
    assert limit > stats.chi2.isf(0.01, 4)
    assert 0.82 <= np.mean(kept) <= 0.99


@pytest.mark.parametrize(
    ("block", "said"),
    [
        ({"joint": True, "field": "a"}, "'joint' needs 'fields'"),
        ({"fields": "*", "chart": "t2"}, "the chart 't2' is for several tags; add 'joint: true'"),
        ({"fields": "*", "joint": True, "chart": "cusum"}, "the chart 'cusum' is for one tag"),
        ({"fields": "*", "joint": True, "transform": "log"}, "'transform' does not go with 'joint'"),
        (
            {"fields": "*", "joint": True, "model": IID | {"correlation": [[1, 2], [2, 1]]}},
            "positive semidefinite",
        ),
    ],
)
def test_keys_that_do_not_suit_are_refused_with_a_cure(block, said):
    with pytest.raises(SpecError, match=said):
        monitor_spec(block)
