"""What pyproject.toml declares, against what the code imports and what is installed."""

import ast
import re
import sys
import tomllib
from functools import cache
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

TOP = Path(__file__).parents[2]
PROJECT = tomllib.loads((TOP / "pyproject.toml").read_text())["project"]
PROVIDERS = {"google.protobuf": "protobuf", "google.rpc": "googleapis-common-protos", "mineflow": "pymineflow"}
PROVIDERS["mlflow"] = "mlflow"  # three distributions share its folder
USED_UNIMPORTED = {"plotly"}  # the pages embed its plotly.js

PERMISSIVE = re.compile(
    r"\b(MIT|0?BSD|Apache|ISC|PSF|Python Software Foundation|Zlib|CC0|Permission is hereby granted)\b"
)
RESTRICTIVE = re.compile(r"GPL|\bMPL|Mozilla|\bEPL|SSPL|BUSL|-NC\b|Proprietary|[Nn]on-?commercial")
ACCEPTED = {"certifi"}  # MPL 2.0, which binds only changes to its own files


def declared(*extras):
    lines = PROJECT["dependencies"] + [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    return {canonicalize_name(Requirement(line).name) for line in lines}


@cache
def providers():
    return {name: canonicalize_name(own[0]) for name, own in metadata.packages_distributions().items()} | PROVIDERS


def imported(folder):
    """The distributions that a folder's code imports, at any depth."""
    modules = set()
    for path in (TOP / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    names = {re.match(r"(google\.)?\w+", module)[0] for module in modules}
    foreign = names - sys.stdlib_module_names - {"raymine", "tests", "benchmarks"}
    return {providers().get(name, name) for name in foreign}


def test_the_package_declares_what_it_imports_and_nothing_else():
    assert imported("raymine") | USED_UNIMPORTED == declared()


@pytest.mark.parametrize(("folder", "extras"), [("tests", ["dev"]), ("benchmarks", ["dev", "bench"])])
def test_an_extra_declares_what_its_code_imports(folder, extras):
    assert imported(folder) - declared(*extras) == set()


def installed_with(requirements):
    """Each distribution that they bring, by name."""
    found, seen, waiting = {}, set(), list(map(Requirement, requirements))
    while waiting:
        wanted = waiting.pop()
        found[name] = own = metadata.distribution(name := canonicalize_name(wanted.name))
        for extra in {"", *wanted.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                needs = map(Requirement, own.requires or ())
                waiting += [need for need in needs if not need.marker or need.marker.evaluate({"extra": extra})]
    return found


def licence(distribution):
    """As its metadata name it, or else the beginning of its licence file."""
    fields = distribution.metadata
    classifiers = [line for line in fields.get_all("Classifier", []) if line.startswith("License :: OSI Approved ::")]
    named = fields.get("License-Expression") or " ".join(classifiers) or fields.get("License")
    return named or " ".join(file.read_text()[:200] for file in distribution.files if file.name.startswith("LICENSE"))


def test_all_that_an_installation_brings_has_a_permissive_licence():
    licences = {name: licence(own) for name, own in installed_with(PROJECT["dependencies"]).items()}
    plotly = metadata.distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    licences["plotly.js"] = plotly.read_text(encoding="utf-8")[:200]
    doubtful = {
        name: text for name, text in licences.items() if RESTRICTIVE.search(text) or not PERMISSIVE.search(text)
    }
    assert doubtful.keys() == ACCEPTED, doubtful
