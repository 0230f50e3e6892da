import jsonschema
import pytest
import yaml

from tests.support import ROOT, spcflow_json


@pytest.fixture(scope="module")
def validator():
    schema = spcflow_json("schema")
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_every_shipped_spec_fits_the_schema(validator):
    specs = {path.name: yaml.safe_load(path.read_text()) for path in ROOT.glob("configs/**/*.yaml")}
    assert specs
    assert [
        (name, error.message) for name, spec in specs.items() for error in validator.iter_errors(spec)
    ] == []


@pytest.mark.parametrize(
    "monitor",
    [
        {"chart": {"type": "cusm"}},
        {"chart": {"type": "cusum", "lambda": 1}},
        {"clear_after": "x"},
        {"feild": "a"},
    ],
)
def test_the_schema_refuses_what_the_loader_refuses(validator, monitor):
    assert not validator.is_valid({"monitors": {"a": monitor}})
