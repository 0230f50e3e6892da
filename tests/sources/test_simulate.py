import csv
import io
import json
import time
from itertools import islice

import numpy as np
import pytest
from pydantic import ValidationError

from spcflow.core.source import Source, SourceContext, Wanted
from spcflow.registry import default_registry
from tests.support import spcflow, write_spec

AR1 = {"type": "arima", "phi": [0.8], "mean": 50, "sigma": 0.6}


def source(**options):
    return default_registry().validate(Source, {"type": "simulate", **options})


def values(simulated, **context):
    return np.hstack([batch.values for batch in simulated.read(SourceContext("s", **context))])


def test_fields_are_independent_series_of_the_model():
    a, b = values(source(model=AR1, samples=40_000, fields=["a", "b"]))
    assert (a.mean(), a.std()) == pytest.approx((50, 1), abs=0.05)
    assert np.corrcoef(a[1:], a[:-1])[0, 1] == pytest.approx(0.8, abs=0.01)
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.04


def test_a_field_depends_on_the_seed_and_its_name_alone():
    both = values(source(fields=["a", "b"], seed=1))
    assert np.array_equal(values(source(fields=["b"], seed=1, samples=10))[0], both[1, :10])
    assert np.array_equal(values(source(fields=["a", "b"], seed=1), wanted=Wanted(("b",))), both[1:])
    assert not np.array_equal(values(source(fields=["a", "b"], seed=2)), both)


def test_shifts_change_just_their_samples_and_fields():
    shifts = [
        {"at": 3, "until": 4, "size": 2},
        {"at": 4, "type": "spike", "size": 5, "unit": "data", "field": "b"},
    ]
    plain = {"model": AR1, "samples": 6, "fields": ["a", "b"]}
    added = values(source(**plain, shifts=shifts)) - values(source(**plain))
    assert added == pytest.approx(np.array([[0, 0, 2, 2, 0, 0], [0, 0, 2, 7, 0, 0]]))


def test_it_resumes_from_any_cursor():
    simulated = source(
        model=AR1, samples=40_000, interval="2s", shifts={"at": 100, "type": "variance", "size": 2}
    )
    whole = values(simulated)
    for batch in simulated.read(SourceContext("s")):
        rest = list(simulated.read(SourceContext("s", cursor=json.loads(json.dumps(batch.cursor)))))
        done = batch.cursor["samples"]
        assert np.array_equal(np.hstack([whole[:, :done], *(later.values for later in rest)]), whole)
        assert all(later.times[0] == batch.times[-1] + 2 for later in rest[:1])


def test_in_real_time_history_comes_at_once_and_no_sample_comes_early():
    simulated, context = source(interval="20ms", realtime=True, history=500), SourceContext("s")
    batches, received = simulated.read(context), []
    assert simulated.live
    assert not simulated.past().live
    assert values(simulated.past()).size > 500
    assert next(batches).rows == 0
    for batch in islice(batches, 3):
        assert batch.times[-1] <= time.time()
        received.append(batch.values)
    assert received[0].size > 500
    assert np.array_equal(np.hstack(received), values(source(samples=sum(part.size for part in received))))
    context.stop.set()
    assert list(batches) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": {"type": "arima", "order": [1, 0, 0]}}, "every coefficient"),
        ({"realtime": True}, "need 'interval'"),
        ({"history": 5}, "goes with 'realtime"),
        ({"fields": ["a", "a"]}, "repeated"),
        ({"shifts": {"at": 2000}}, "after the last sample"),
        ({"shifts": {"at": 5, "until": 4}}, "swap"),
        ({"shifts": {"at": 5, "field": "valeu"}}, "Did you mean 'value'"),
        ({"shifts": {"at": 5, "type": "variance", "size": 2, "through": "mean"}}, "ar1_noise"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValidationError, match=message):
        source(**options)


def test_the_command_writes_the_specs_data_as_csv(tmp_path):
    spec = write_spec(
        tmp_path,
        """
        sources:
          plant: {type: simulate, model: {type: arima, phi: 0.5}, interval: 1m, shifts: {at: 2}}
        monitors:
          value: {baseline: {first: 100}}
        """,
    )
    header, *rows = csv.reader(io.StringIO(spcflow("simulate", spec, "-n", 3).stdout))
    expected = values(source(model={"type": "arima", "phi": 0.5}, samples=3, shifts={"at": 2}))
    assert header == ["time", "value"]
    assert rows[1][0] == "2025-01-01T00:01:00+00:00"
    assert [float(row[1]) for row in rows] == expected[0].tolist()


def test_the_command_takes_a_model_and_explains_a_bad_one():
    counts = spcflow(
        "simulate", "--model", "{type: poisson, rate: 3}", "--field", "=a", "-n", 50
    ).stdout.split()
    assert counts[0] == "'=a"
    assert all(count.isdigit() for count in counts[1:])
    result = spcflow("simulate", "--shift", "{at: 3, sise: 2}")
    assert result.exit_code == 2
    assert "Did you mean 'size'" in result.stderr
