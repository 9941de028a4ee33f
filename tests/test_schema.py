"""The published JSON Schema, which editors use to complete and check problem files."""

import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from raymine.examples import NAMES, write_example
from raymine.model.schema import ProblemFile
from tests.cases import RandomCase

SCHEMA = json.loads((Path(__file__).parents[1] / "docs/problem.schema.json").read_text(encoding="utf-8"))


def faults(document):
    """As an editor sees the document: with every key as text."""
    return [error.message for error in Draft202012Validator(SCHEMA).iter_errors(json.loads(json.dumps(document)))]


def test_the_schema_is_valid_and_current():
    Draft202012Validator.check_schema(SCHEMA)
    assert {"$schema": SCHEMA["$schema"], **ProblemFile.model_json_schema()} == SCHEMA, "run `make schema`"


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_follow_it(name, tmp_path):
    assert faults(YAML(typ="safe").load(write_example(name, tmp_path))) == []


def test_random_cases_follow_it():
    assert [fault for seed in range(60) for fault in faults(RandomCase(seed).spec)] == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("format: 1", "format: 2"),
        ("periods: 22", "period: 22"),
        ("periods: 22", "periods: 2.5"),
        ("rate: 0.1", "rate: 10"),
        ("slope: 45", "slope: steep"),
        ("slope: 45", "slopes: 45"),
        ("[20, 20, 15]", "20 x 20 x 15"),
        ("to: [mill]}}", "goes: [mill]}}"),
        ("reclaim: fill", "reclaim: full"),
        ("{of: tonnes, ", "{"),
        ("max: 25e6", "max: 25 Mt"),
        ("under: 5", "below: 5"),
        ("{tonnes: 3e6}", "3e6"),
    ],
)
def test_a_typical_mistake_does_not(old, new):
    text = """
    format: 1
    periods: 22
    discount_rate: 0.1
    mines:
      pit:
        blocks: blocks.csv
        block_size: [20, 20, 15]
        slope: 45
        attributes: {tonnes: 2.7 * volume}
        materials: {ore: {to: [mill]}}
        targets: {fleet: {of: tonnes, min: 1, max: 25e6, penalty: {under: 5, over: hard}}}
    nodes:
      mill: {capacity: {tonnes: 3e6}, overflow: pile}
      pile: {stockpile: {to: [mill], reclaim: fill}}
    """
    assert faults(YAML(typ="safe").load(text)) == []
    assert faults(YAML(typ="safe").load(text.replace(old, new)))
