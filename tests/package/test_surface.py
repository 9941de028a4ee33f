"""All that users' programs may rely on is listed in surface.txt. A released line may never change or go.

`python -m tests.package.test_surface` adds the lines that are new.
"""

import inspect
import re
from pathlib import Path

import pytest
import typer

import raymine
from raymine.cli.main import app
from raymine.geostat.spec import Spec
from raymine.methods import METHODS
from raymine.model.result import Spread
from raymine.model.schema import ProblemFile
from raymine.search.starts.first_plans import STARTS
from raymine.service.client import SearchOptions
from raymine.service.v1 import job_pb2, result_pb2, service_pb2

LIST = Path(__file__).with_name("surface.txt")


def public_functions():
    functions = [each for name in raymine.__all__ if inspect.isfunction(each := getattr(raymine, name))]
    return functions + [each for name, each in vars(raymine.Client).items() if name == "__init__" or name[0] != "_"]


def keyword_names(parameter):
    return SearchOptions.__annotations__ if parameter.kind is parameter.VAR_KEYWORD else [parameter.name]


def python():
    yield from (f"raymine.{name}" for name in raymine.__all__)
    for function in public_functions():
        for place, own in enumerate(inspect.signature(function).parameters.values()):
            where = "" if own.kind is not own.POSITIONAL_OR_KEYWORD else f" at {place}"
            default = "" if own.default is own.empty else f" = {own.default!r}"
            yield from (f"{function.__qualname__}: {name}{where}{default}" for name in keyword_names(own))


def commands(command, line="raymine"):
    yield line
    for parameter in command.params:
        yield from (f"{line} {name if name.startswith('-') else name.upper()}" for name in parameter.opts)
    for name, each in getattr(command, "commands", {}).items():
        yield from commands(each, f"{line} {name}")


def keys(model):
    schema = model.model_json_schema()
    for name, section in {model.__name__: schema, **schema["$defs"]}.items():
        yield from (f"{model.__name__}: {name}.{key}" for key in section.get("properties", ()))


def methods():
    yield from (f"--set start={start}" for start in STARTS)
    for name, kind in METHODS.items():
        yield from (f"--method {name}", *(f"--method {name} --set {key}" for key in kind.model_fields))


def fields(message):
    for field in message.fields:
        kind = field.message_type or field.enum_type
        yield f"{field.full_name} = {field.number}: {kind.name if kind else field.type}{'[]' * field.is_repeated}"
    for enum in message.enum_types:
        yield from (f"{enum.full_name}.{value.name} = {value.number}" for value in enum.values)
    for nested in message.nested_types:
        yield from fields(nested)


def rpcs():
    for file in (job_pb2.DESCRIPTOR, result_pb2.DESCRIPTOR, service_pb2.DESCRIPTOR):
        for message in file.message_types_by_name.values():
            yield from fields(message)
        for service in file.services_by_name.values():
            yield from (f"{own.full_name}({own.input_type.name}) {own.output_type.name}" for own in service.methods)


def surface():
    return {*python(), *commands(typer.main.get_command(app)), *keys(ProblemFile), *keys(Spec), *methods(), *rpcs()}


def listed():
    return set(LIST.read_text().splitlines())


def test_nothing_public_has_gone():
    assert listed() - surface() == set()


def test_nothing_becomes_public_unnoticed():
    assert surface() - listed() == set()


def documented_names(owner, section):
    """The names that have an entry under a heading of the docstring."""
    entries = re.search(rf"^{section}:\n((?: .*\n?)+)", inspect.getdoc(owner), re.MULTILINE)
    return set(re.findall(r"^    (\w+): \S", entries[1], re.MULTILINE)) if entries else set()


@pytest.mark.parametrize("function", public_functions(), ids=lambda function: function.__qualname__)
def test_a_public_docstring_names_every_parameter_and_no_other(function):
    owner = raymine.Client if function.__name__ == "__init__" else function
    parameters = inspect.signature(function).parameters.values()
    assert documented_names(owner, "Args") == {name for own in parameters for name in keyword_names(own)} - {"self"}


def test_the_docstring_of_a_result_names_every_public_attribute():
    npv = Spread(0.0, 0.0, 0.0, 0.0)
    result = raymine.Result(objective=0.0, npv=npv, penalty=0.0, deviations={}, scenarios=1, plan=None, method="")
    assert documented_names(raymine.Result, "Attributes") == result.summary().keys() - {"format"} | {"plan", "profiles"}


if __name__ == "__main__":
    LIST.write_text("\n".join(sorted(listed() | surface())) + "\n")
