"""What is read by array arithmetic is just what the standard parsers make of it."""

import csv
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spcflow.connectors.messages import flatten
from spcflow.sources.files.parse import json_rows
from spcflow.sources.files.parse.cells import text_of
from spcflow.sources.files.parse.decimals import read_decimals
from spcflow.sources.files.parse.json_rows import JsonRows
from spcflow.sources.files.parse.json_shapes import as_cell
from spcflow.sources.files.parse.numbers import read_number
from spcflow.sources.files.parse.split import split_quickly

VALID = [
    *(
        "0",
        "-0",
        "-0.0",
        "12",
        "1.50",
        "-3.25",
        "1e3",
        "2.5E-7",
        "1704067200123456789",
        "0.30000000000000004",
    ),
    *(
        "9007199254740993.0",
        "1" * 30,
        "null",
        "true",
        "false",
        "NaN",
        '""',
        '"ok"',
        '"a, b: {c}"',
        '"1,5"',
        " 7 ",
    ),
    *(
        r'"\u00b0C"',
        '"\u00b0C"',
        r'"2\" pipe, \\"',
        r'"\ud800"',
        r'"a\u0000"',
        f'"{"x" * 70}"',
        "[1]",
        '{"z": 1}',
        "{}",
    ),
]
FAULTY = [
    "",
    "01",
    "+1",
    ".5",
    "5.",
    "-",
    "1,5",
    "1,500",
    "nan",
    '"open',
    '"a" "b"',
    '"a\tb"',
    r'"\x"',
    "1}",
    "[1",
    "1]",
]
SHAPES = [
    '{"a": %s, "b": %s}',
    '{"a":%s,"b":%s},',
    '{"b": %s, "A": %s}',
    '{"a": %s, "a": %s}',
    r' {"in, \"x\"": {"e": {}, "a": [%s, %s], "f": []}}',
]
VALUE = st.sampled_from(VALID + FAULTY)
LINE = st.builds(lambda shape, *values: shape % values, st.sampled_from(SHAPES), VALUE, VALUE)


def read_json(lines):
    columns, refused = {}, []
    text = "".join(f"{line}\n" for line in lines).encode()
    rows = JsonRows(
        text,
        0,
        lambda key, _: columns.setdefault(key.lower(), len(columns)),
        lambda _, line: refused.append(line),
    )
    return rows, columns, refused


def check_json(lines):
    records, faulty = {}, []
    for number, line in enumerate(lines, 1):
        try:
            records[number] = {
                key.lower(): item for key, item in flatten(json.loads(line.rstrip(","))).items()
            }
        except ValueError:
            records |= {number: {}} if line else {}
            faulty += [number] if line else []
    rows, columns, refused = read_json(lines)
    assert (rows.lines.tolist(), refused) == (list(records), faulty)
    assert list(columns) == list(dict.fromkeys(key for record in records.values() for key in record))
    cells, absent = rows.cells(list(columns.values())), rows.absent(list(columns.values()))
    for key, column in columns.items():
        expected = [as_cell(record.get(key)) for record in records.values()]
        for found in (cells[column].tolist(), rows.column(column).tolist()):
            assert list(map(text_of, found)) == list(map(text_of, expected))
            # A number must not become text, which a decimal comma would read otherwise.
            assert all(
                type(cell) is float for cell, own in zip(found, expected, strict=True) if type(own) is float
            )
        assert absent[column].tolist() == [key not in record for record in records.values()]
    return rows


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("usual", ["1.5", '"text"'])
def test_every_value_among_json_lines_of_one_shape(shape, usual):
    lines = [shape % (usual, usual)] * 40
    for value in VALID + FAULTY:
        check_json([*lines, shape % (value, usual), shape % (usual, value), *lines[:2]])
        check_json([shape % (value, value), *lines])


@given(
    st.lists(
        LINE | st.just("") | st.builds(lambda line, end: line[:end], LINE, st.integers(3, 9)),
        min_size=1,
        max_size=30,
    )
)
@settings(max_examples=200, deadline=None)
def test_any_mixture_of_json_lines(lines):
    check_json(lines * 3)


def test_lines_of_a_few_shapes_are_not_parsed_one_by_one(monkeypatch):
    parsed, record = [], json_rows._record
    monkeypatch.setattr(json_rows, "_record", lambda line: parsed.append(line) or record(line))
    rows = check_json([SHAPES[number % 3] % (number / 8, VALID[number % 26]) for number in range(3000)])
    assert len(rows) == 3000 and len(parsed) == 3


@given(st.lists(st.text('a1,"" ', max_size=9), min_size=1, max_size=4))
@settings(max_examples=500, deadline=None)
def test_quoted_cells_are_split_as_the_csv_module_splits_them(lines):
    if (rows := split_quickly("".join(f"{line}\n" for line in lines).encode(), ",", 0)) is not None:
        expected = [
            [cell.strip() for cell in row or [""]] for row in csv.reader(lines, skipinitialspace=True)
        ]
        assert [rows.texts(row) for row in range(len(rows))] == expected
        assert list(map(text_of, rows.column(0))) == [row[0] for row in expected]


def test_separators_and_quotes_inside_quotes_take_the_quick_way():
    rows = split_quickly(b'"a,b",1,"2"" pipe"\n"","""",","\n', ",", 0)
    assert rows.cells([0, 1, 2]).T.tolist() == [[b"a,b", b"1", b'2" pipe'], [b"", b'"', b","]]


@given(
    st.lists(st.lists(st.sampled_from([*"-+01.,", ",010", ".100"]), max_size=9).map("".join), min_size=1),
    st.sampled_from(".,"),
)
@settings(max_examples=200, deadline=None)
def test_marks_between_thousands_are_read_as_they_are_one_by_one(texts, decimal):
    texts += ["-1,000,100.5", "100,000", "1.000,5"]
    values, plain = read_decimals(np.array(texts, "S"), decimal)
    assert plain[-3:].tolist() == [decimal == ".", True, decimal == ","]
    for text, value, is_plain in zip(texts, values, plain, strict=True):
        assert not is_plain or (value == read_number(text, decimal) and not math.isnan(value))
