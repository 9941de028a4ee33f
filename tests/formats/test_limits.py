"""Input past a limit is refused at once. A child process reads each case, with 2 s of CPU time and 1 GB."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import openpyxl
import pytest

import raymine
from raymine.analysis import diagnostics
from tests.cases import write_case
from tests.formats.surfaces.samples import BLOCKS_2, write_omf_2

CHILD = """
import json, resource, signal, sys, psutil, raymine, scipy.spatial
raymine.load(sys.argv[1])
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30,) * 2)
for path in sys.argv[2:]:
    signal.setitimer(signal.ITIMER_PROF, 2)
    try:
        message = repr(raymine.load(path))
    except raymine.InputError as error:
        message = str(error)
    print(json.dumps(message), flush=True)
signal.setitimer(signal.ITIMER_PROF, 0)
"""
CUBE = "x,y,z,a\n" + "".join(f"{x}0,{y}0,{z}0,1\n" for x in range(3) for y in range(3) for z in range(3))
HEAD = "format: 1\nperiods: 1\ndiscount_rate: 0\n"


def case(blocks=CUBE, top=None, files=None, **keys):
    mine = {"blocks": "blocks.csv", "block_size": 10, "slope": 45, "attributes": {"a": "a"}} | keys
    return {"format": 1, "periods": 1, "discount_rate": 0, "mines": {"pit": mine}} | (top or {}), {"blocks": blocks} | (
        files or {}
    )


def far_cell():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = 1, 1
    book.save(file)
    return file.getvalue()


def swollen_workbook():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=4) as archive:
        archive.writestr("xl/workbook.xml", bytes(101 * 10**6))
    return file.getvalue()


def aliases(form):
    return HEAD + "a0: &a0 {k: 1}\n" + "".join(
        f"a{n}: &a{n} {form.replace('*', f'*a{n - 1}')}\n" for n in range(1, 40)
    ), {}


def grid(*count):
    return {"origin": [0, 0, 0], "count": list(count)}


PATHS = ",".join(f"p{n}" for n in range(101)) + "\n" + ",".join("1" * 101) + "\n"
MANY = {f"n{number}": "a" for number in range(100)}
CASES = {
    "a stray point": (lambda: case(CUBE + "3000,3000,3000,1\n"), "blocks.csv:29: a block lies farthest out"),
    "a tiny block size": (lambda: case(block_size=0.001), "above the limit of 200,000,000"),
    "a sparse grid": (lambda: case(block_size=0.05), "above the limit of 1,000 for each block"),
    "blocks": (lambda: case("a\n1\n", grid=grid(10**4, 10**4, 10**4)), "above the limit of 50,000,000"),
    "columns": (lambda: case("a," * 60_000), "the limit of 50,000 columns"),
    "realisations": (lambda: case(realisations=10**9), "from 1 to 10,000"),
    "amounts": (
        lambda: case("a\n" + "1\n" * 10**4, grid=grid(100, 100, 1), realisations=10**4, attributes=MANY),
        "80.0 GB of memory, more than the limit of 64 GB",
    ),
    "memory": (lambda: case(b"a\n" + b"1\n" * 10**6, grid=grid(100, 100, 100), realisations=7000), "56.0 GB of memory"),
    "scenarios": (
        lambda: case(top={"parameters": {"p": {"paths": "p.csv"}}}, files={"p": PATHS}, realisations=10**4),
        "1,010,000 combinations, above the limit",
    ),
    "periods": (lambda: case(top={"periods": 10**9}), "less than or equal to 1000"),
    "nodes": (lambda: case(top={"nodes": {f"n{n}": {} for n in range(201)}}), "above the limit of 200"),
    "a flat slope": (
        lambda: case(b"a\n" + b"1\n" * 10**6, grid=grid(100, 100, 100), slope={"angle": 1, "benches": 99}),
        "cone",
    ),
    "a long expression": (lambda: case(cash="+".join("a" * 3000)), "more than 5000 terms"),
    "a deep expression": (lambda: case(cash="(" * 2000 + "a" + ")" * 2000), "nested too deeply"),
    "a tower of powers": (lambda: case(attributes={"a": "9**9**9"}), "is not a finite number"),
    "aliases": (lambda: aliases("[*, *, *]"), "the limit of 100,000 values"),
    "merges": (lambda: aliases("{<<: [*, *, *]}"), "the limit of 100,000 values"),
    "an alias in itself": (lambda: (HEAD + "a: &a [*a]", {}), "the limit of 100,000 values"),
    "deep YAML": (lambda: (HEAD + "a: " + "[" * 100_000, {}), "nests too deeply"),
    "a long problem file": (lambda: ((HEAD + "# a\n" * 300_000).encode(), {}), "the limit of 1 MB"),
    "gzip": (lambda: case(gzip.compress(b"1\n" * 10**7) * 500), "the limit of 200 times its size"),
    "a swollen workbook": (lambda: case(swollen_workbook()), "the limit of 200 times its size"),
    "a far cell": (lambda: case(far_cell()), "column XFD and row 1,048,576"),
    "a vast grid of heights": (
        lambda: case(
            topography="a.asc", files={"a.asc": "ncols 9e4\nnrows 9e4\nxllcorner 0\nyllcorner 0\ncellsize 1\n1\n"}
        ),
        "above the limit of 20,000,000",
    ),
    "a vast OMF model": (
        lambda: case(write_omf_2(json.dumps(BLOCKS_2).replace("[2, 2, 2]", "[900, 900, 900]").encode())),
        "more than the limit",
    ),
    "MineLib blocks": (lambda: ("", {"a.upit": "TYPE: UPIT\nNBLOCKS: 999999999\nEOF"}), "from 1 to 50,000,000"),
}


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on memory")
    paths = []
    for spec, tables in [case(CUBE.replace("20,20,20,1\n", "")), *(make() for make, _ in CASES.values())]:
        path = write_case(tmp_path_factory.mktemp("limit"), spec, **tables)
        paths.append(path if spec else path.with_name("a.upit"))
    child = subprocess.run([sys.executable, "-c", CHILD, *paths], capture_output=True, text=True)
    found = dict(zip(CASES, map(json.loads, child.stdout.splitlines()), strict=False))
    return {name: found.get(name, f"it ended with {child.returncode}: {child.stderr}") for name in CASES}


@pytest.mark.parametrize("name", CASES)
def test_input_past_a_limit_is_refused_at_once(messages, name):
    assert CASES[name][1] in messages[name]


def test_a_run_that_will_not_fit_is_warned_of(tmp_path, monkeypatch):
    spec, tables = case()
    problem = raymine.load(write_case(tmp_path, spec, **tables))
    monkeypatch.setattr(diagnostics, "total_memory", lambda: 10**9)
    assert diagnostics.memory_warnings(problem) == []
    assert "there are 1.0 GB. Use fewer islands" in diagnostics.memory_warnings(problem, islands=8)[0]
