"""Which values are put together, whatever the messages, their order, the batches and the restarts."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spcflow.core.batch import lengthened
from spcflow.monitor.monitor_set import wanted_by
from spcflow.sources.derived.deriver import Deriver, wanted_of_source
from tests.sources.derived.rig import NAN, derive, long, notes, samples, spec_of, values, wanted, wide


def paired(messages, expression="a - b", **keys):
    """The same whether the messages come at once, or one by one with a restart after each."""
    own = wanted(expression, **keys)
    whole = samples(derive(own, [long(messages)]))
    assert samples(derive(own, [long([message]) for message in messages], restarts=True)) == whole
    return whole


def cycles(count, delay=0.0, without=()):
    """`a` and `b` in messages of their own. Only those of one cycle differ by 1."""
    both = ((name, k, 10.0 * k + late) for k in range(count) for name, late in (("a", 0), ("b", delay)))
    return [(time, {name: 100.0 * k + (name == "a")}) for name, k, time in both if (name, k) not in without]


def test_a_message_with_every_input_gives_one_sample():
    assert paired([(1, {"a": 5, "b": 1}), (2, {"b": 2, "a": 9}), (3, {"a": NAN, "b": 1})]) == [
        (1, 4),
        (2, 7),
        (3, None),
    ]


@pytest.mark.parametrize("delay", [0, 0.2, 4, 5])
def test_inputs_in_separate_messages_give_one_sample_a_cycle(delay):
    assert paired(cycles(30, delay)) == [(10 * k + delay, 1) for k in range(30)]


@pytest.mark.parametrize("delay", [0, 0.2])
@pytest.mark.parametrize("lost", "ab")
def test_a_lost_message_costs_one_sample(delay, lost):
    found = [value for _, value in paired(cycles(30, delay, {(lost, 12), (lost, 15)}))]
    assert found == [None if k in (12, 15) else 1 for k in range(30)]


@pytest.mark.parametrize(("delay", "wrong"), [(0, 1), (0.2, 5)])
def test_a_start_in_the_middle_of_a_cycle_is_soon_made_good(delay, wrong):
    assert {value for _, value in paired(cycles(30, delay)[1:])[wrong:]} == {1}


def test_with_no_times_each_input_is_taken_once():
    assert [value for _, value in paired([(NAN, each) for _, each in cycles(20)])] == [1] * 20


def test_an_input_that_comes_in_bursts_is_matched_by_its_times():
    messages = sorted(cycles(40), key=lambda message: (message[0] // 100, *message[1]))
    assert paired(messages) == [(10 * k, 1) for k in range(40)]


def test_a_set_point_stands_until_the_next_and_delays_nothing():
    messages = [(0, {"b": 50}), *((t, {"a": 60}) for t in range(1, 20))]
    messages += [(19.8, {"b": 55}), *((t, {"a": 60}) for t in range(20, 30))]
    assert paired(messages) == [(t, 10 if t < 20 else 5) for t in range(1, 30)]
    assert samples([Deriver(wanted("a - b")).add_to(long(messages))])[-1] == (29, 5)


def test_a_slow_input_stands_between_its_samples_until_it_is_overdue():
    messages = [(t, {"a": t} | ({"b": t} if t % 10 == 0 and not 100 < t < 200 else {})) for t in range(220)]
    found = dict(paired(messages))
    assert [found[t] for t in range(119)] == [t % 10 for t in range(110)] + list(range(10, 19))
    assert {found[t] for t in range(119, 200)} == {None} and found[205] == 5


def test_max_age_says_how_long_a_value_stands():
    messages = cycles(20, without={("b", k) for k in range(10, 19)})
    found = [value for _, value in paired(messages, {"expression": "a - b", "max_age": "25s"})]
    assert found == [1] * 10 + [101, 201] + [None] * 7 + [1]


def test_an_input_that_has_died_gives_no_values_and_is_named():
    own, deriver = cycles(700, without={("b", k) for k in range(10, 700)}), Deriver(wanted("a - b"))
    batch = deriver.add_to(long(own))
    assert {value for _, value in samples([batch])[10:]} == {None}
    assert "'d' has no values while it waits for 'b'" in notes([batch])
    assert len(str(deriver.stored())) < 20_000


@pytest.mark.parametrize("delay", [0, 0.2])
def test_tags_that_come_one_after_the_other_are_never_put_together_wrongly(delay):
    def by_tag(count):
        return sorted(cycles(count, delay), key=lambda message: list(message[1]))

    assert paired(by_tag(50)) == [(10 * k + delay, 1) for k in range(50)]
    batches = derive(wanted("a - b"), [long(by_tag(900))])
    assert {value for _, value in samples(batches)} <= {None, 1} and "sort: true" in notes(batches)


def test_an_outage_reaches_the_derived_field_at_once():
    deriver = Deriver(wanted("a - b"))
    deriver.add_to(long(cycles(10)))
    assert samples([deriver.add_to(long([(NAN, {"a": NAN})], offline="it is gone"))]) == [(None, None)]


def test_a_monitor_that_holds_values_gets_one_for_each_change():
    messages = [(5, {"a": 3}), (1, {"b": 1}), (60, {"a": 4}), (900, {"b": 2})]
    assert paired(messages, every="1m", resample="hold") == [(5, None), (5, 2), (60, 3), (900, 2)]
    assert wanted_of_source(wanted("a - b", every="1m", resample="hold")).held == ("a", "b")


@pytest.mark.parametrize("expression", ["diff(a)", "diff(a - b)"])
def test_series_are_kept_apart(expression):
    rows = [
        (t, {"a": level + t, "b": 0}, {"line": line})
        for t in range(4)
        for line, level in (("x", 0), ("y ", 70))
    ]
    expected = [None] * 2 + [1] * 6
    assert [value for _, value in paired(rows, expression, by="line")] == expected
    table = wide(
        [t for t, _, _ in rows], {"line": ["x", "y"] * 4}, a=[row[1]["a"] for row in rows], b=[0] * 8
    )
    assert values(expression, table, by="line") == expected
    assert values({"expression": expression, "by": "line"}, table) == expected
    assert values({"expression": expression, "by": []}, table, by="line")[1] == 70


def test_a_sample_that_had_to_wait_keeps_its_labels():
    messages = [(0, {"a": 1, "b": 0}, {"state": "run"}), (1, {"a": 2}), (2, {"a": 3}, {"state": "stop"})]
    found = samples(derive(wanted("a - b", when={"state": "run"}), [long(messages)]), label="state")
    assert found == [(0, 1, "run"), (1, 2, "run"), (2, 3, "stop")]


def test_a_derived_field_may_tell_the_series_of_another_apart():
    spec = spec_of({"d": "diff(x)", "key": "10 * station + head"}, d={"by": "key"})
    table = wide(station=[1, 1, 1, 1], head=[1, 2, 1, 2], x=[0, 50, 1, 52])
    for batch in (table, lengthened(table)):
        found = samples(derive(wanted_by(spec.monitors), [batch]), label="key")
        assert [each[1:] for each in found] == [(None, "11"), (None, "12"), (1, "11"), (2, "12")]


def test_what_is_read_beside_a_field_holds_for_its_own_message():
    spec = spec_of({"on": "speed > 10", "n": "2 * speed"}, x={"when": {"on": True}, "size": "n"})
    (batch,) = derive(
        wanted_by(spec.monitors), [long([(1, {"x": 7, "speed": 0}), (2, {"x": 8, "speed": 20})])]
    )
    assert samples([batch], "x", "on") == [(1, 7, "0"), (2, 8, "1")]
    assert [batch.fields[tag] for tag in batch.tags if tag >= 0] == ["n", "x", "n", "x"]


@pytest.mark.parametrize("again", [1, 2, 8])
def test_rows_that_are_delivered_again_change_no_later_value(again):
    times = [*range(20), *range(20 - again, 30)]
    found = values("x - lag(x, 10)", wide(times, x=np.square(times)))
    assert found[20 + again :] == [t**2 - (t - 10) ** 2 for t in range(20, 30)]


def test_a_clock_that_goes_back_or_leaps_is_followed():
    for times in ([*range(20), *range(10, 40)], [*range(19), 9999, *range(20, 50)]):
        assert values("diff(x)", wide(times, x=range(50))) == [None] + [1] * 19 + [None] + [1] * 29


def test_equal_readings_of_one_subgroup_are_no_repeats():
    assert values("diff(x)", wide([1, 1, 1], x=[5, 5, 6]), subgroup={"size": 3}) == [None, 0, 1]


def test_there_is_a_limit_to_the_series_that_are_remembered():
    table = wide(labels={"lot": list(map(str, range(1100))) * 2}, x=range(2200))
    batches = derive(wanted("diff(x)", by="lot"), [table])
    assert [value for _, value in samples(batches)][1100:] == [1100] * 1000 + [None] * 100
    assert "at most 1,000 series" in notes(batches)


_MESSAGE = st.tuples(
    st.sampled_from([1, 1, 1, 1, 0, 0.1, -3, 7]),
    st.sampled_from(["ab", "ab", "ab", "a", "b"]),
    st.sampled_from([0.0, 1.0, 2.5, NAN]),
    st.sampled_from([None, None, "x", "y"]),
)
_CHAINED = wanted_by(
    spec_of({"c": "a - lag(b)", "d": "diff(c * a, 2) + slope(b)"}, d={"by": "line"}).monitors
)


@given(st.lists(_MESSAGE, min_size=1, max_size=60), st.sets(st.integers(1, 59)))
@settings(max_examples=100, deadline=None)
def test_neither_batches_nor_their_shapes_nor_restarts_change_a_value(steps, cuts):
    times = np.cumsum([step[0] for step in steps]).tolist()
    messages = [
        (time, {name: value + time * (name == "a") for name in names}, {"line": line} if line else {})
        for time, (_, names, value, line) in zip(times, steps, strict=True)
    ]

    def batch(part):
        if any(len(values) < 2 for _, values, _ in part):
            return long(part)
        columns = {name: [values[name] for _, values, _ in part] for name in "ab"}
        return wide([each[0] for each in part], {"line": [each[2].get("line") for each in part]}, **columns)

    edges = sorted({0, len(messages), *(cut for cut in cuts if cut < len(messages))})
    parts = [batch(messages[start:end]) for start, end in pairwise(edges)]
    expected = samples(derive(_CHAINED, [long(messages)]), label="line")
    assert samples(derive(_CHAINED, parts, restarts=True), label="line") == expected
