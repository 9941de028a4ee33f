"""Seeded damage to valid input for the parsers. For a long run: python -m tests.formats.fuzzing [COUNT] [SEED]"""

import json
import random
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import numpy as np

from raymine.errors import InputError, Place
from raymine.formats.minelib import read_minelib
from raymine.formats.problem.problem_file import read_problem_file
from raymine.formats.problem.template import write_starter
from raymine.model.expressions import parse
from tests.formats.surfaces.samples import BLOCKS_2, SURFACES, write_omf_1, write_omf_2

PIECES = [
    *(bytes([byte]) for byte in b"\n\n\r\t ,,;|\"'`#%:-+.()[]{}*&!<=0019eL\0\xe9\xff"),
    *b"NaN inf -99 1e308 1e-320 99999999999999999999 -1 0,5 1.234 ** EOF if else not <<: *a &a !!int".split(),
    "\ufeff".encode(),
    "\u00a0".encode(),
    "\u0663".encode(),
    "\u2028".encode(),
]
TABLES = [
    b"x,y,z,rock,cu_1,cu_2\n5,5,5,OX,0.5,1\n15,5,5,SUL,1.5,2\n5,15,15,OX,0.25,3\n15,15,15,OX,2,4\n",
    b'Model;;\n# note\nX;Y;Z;rock;CU1;CU2\nm;m;m;;%;%\n1.005,5;5;5;"O;X";0,5;1\n1.015,5;15;15;OX;1,5;2\n',
    b"xc yc zc xinc yinc zinc rock cu\n2.5 5 5 5 10 10 OX 1\n7.5 5 5 5 10 10 OX 2\n15 5 5 10 10 10 SUL 3\n",
    b"x\ty\tz\trock\tcu\n0\t0\t0\tOX\t1\n9.85\t1.74\t0\tOX\t1\n-1.74\t9.85\t0\tOX\t1\n8.11\t11.58\t0\tOX\t1\n0\t0\t9\tA\t1\n",
]
GSLIB = [
    b"title\n2 2 1 1 5 5 5 10 10 10 2\nrock\ncu\n1 0.5\n2 1.5\n1 2.5\n2 3.5\n",
    b"title\n5\nx\ny\nz\nrock\ncu\n5 5 5\n1 0.5\n15 15 15\n2 1.5\n5 5 5\n1 2.5\n15 15 15\n2 3.5\n",
]
PROBLEM = """\
format: 1
periods: 2
discount_rate: 0.1
parameters: &a {price: {1: 5, 2: 6}, cut: 0.3}
curves: {rec: [[0, 0], [1, 0.9]]}
mines:
  pit:
    blocks: blocks.csv
    realisations: 2
    slope: [{angle: {0: 45, 90: 40}, benches: 3}]
    attributes: {tonnes: 2.7 * volume, cu_t: tonnes * cu / 100, oxide: "rock == ROCK"}
    materials:
      ore: {where: cu > cut, to: [mill, pile], clusters: 2, by: [cu]}
      waste: {to: [pile]}
nodes:
  mill: {cash: cu_t * rec(1) * price, capacity: {tonnes: 100}, overflow: pile, receives: period > 0}
  pile: {stockpile: {to: [mill]}, targets: {room: {of: stock.tonnes, min: 0, max: 9, penalty: 1}}}
"""
MINELIB = {
    "a.pcpsp": b"NAME: a\nTYPE: PCPSP\nNBLOCKS: 2\nNPERIODS: 1\nNDESTINATIONS: 2\nNRESOURCE_SIDE_CONSTRAINTS: 1\n"
    b"DISCOUNT_RATE: 0.1\nOBJECTIVE_FUNCTION:\n0 1 2\n1 -3 4\nRESOURCE_CONSTRAINT_LIMITS:\n0 0 I 1 5\n"
    b"RESOURCE_CONSTRAINT_COEFFICIENTS:\n0 1 0 2\n1 0 0 3\nEOF\n",
    "a.prec": b"% arcs\n0 1 1\n1 0\n",
    "a.blocks": b"0 0 0 0 7\n1 0 0 1 8\n",
}
EXPRESSIONS = [
    b"min(a, 2) ** -b if 0 < a <= 3 and not `b` else rec(a % 2) / 0",
    b"-(a + 1.5e3) * log(b) != 9**9**9 or a",
]


def damaged(rng, content):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 0, 1, 1, 2, 8, 40])
        other = rng.randrange(len(content) + 1)
        new = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), content[other : other + rng.randrange(30)]])
        content = content[:start] + new + (content[end:] if rng.random() < 0.97 else b"")
    return content


def expressions(rng, folder):
    text = damaged(rng, rng.choice(EXPRESSIONS)).decode(errors="replace")
    expression = parse(text, Place("a"), {"rec": np.eye(2)[::-1]})
    if not any(kind == "constant" and isinstance(detail, str) for kind, detail, _ in expression.code):
        expression.evaluate(lambda name: np.arange(3.0))


def minelib(rng, folder):
    victim = rng.choice([*MINELIB, "a.pcpsp"])
    for name, content in MINELIB.items():
        (folder / name).write_bytes(damaged(rng, content) if name == victim else content)
    read_minelib(folder / "a.pcpsp")


def _blocks(rng, folder, content, rock):
    (folder / "blocks.csv").write_bytes(damaged(rng, content))
    (folder / "problem.yaml").write_text(PROBLEM.replace("ROCK", rock))
    if rng.random() < 0.2:
        (folder / "new.yaml").unlink(missing_ok=True)
        write_starter(folder / "blocks.csv", folder / "new.yaml")
    assert np.isfinite(read_problem_file(folder / "problem.yaml").amounts).all()


def tables(rng, folder):
    _blocks(rng, folder, rng.choice(TABLES), "'OX'")


def gslib(rng, folder):
    _blocks(rng, folder, rng.choice(GSLIB), "1")


def problem_files(rng, folder):
    (folder / "blocks.csv").write_bytes(TABLES[0])
    (folder / "problem.yaml").write_bytes(damaged(rng, PROBLEM.replace("ROCK", "'OX'").encode()))
    read_problem_file(folder / "problem.yaml")


def surfaces(rng, folder):
    name = rng.choice(list(SURFACES))
    victim = rng.choice([name, "ground.str"]) if name.endswith(".dtm") else name
    for own, content in SURFACES.items():
        (folder / own).write_bytes(damaged(rng, content) if own == victim else content)
    key = "boundary" if name.endswith(("line.dxf", ".str")) and rng.random() < 0.5 else "topography"
    (folder / "blocks.csv").write_bytes(TABLES[0])
    text = PROBLEM.replace("ROCK", "'OX'").replace("    slope:", f"    {key}: {name}\n    slope:")
    (folder / "problem.yaml").write_text(text)
    assert np.isfinite(read_problem_file(folder / "problem.yaml").amounts).all()


def omf(rng, folder):
    """The JSON is damaged before it is packed, or a checksum would catch nearly all."""
    index = damaged(rng, json.dumps(BLOCKS_2).encode())
    first = write_omf_1()
    start = int.from_bytes(first[52:60], "little") * (rng.random() < 0.7)
    content = write_omf_2(index) if rng.random() < 0.5 else first[:start] + damaged(rng, first[start:])
    (folder / "blocks.csv").write_bytes(content)
    (folder / "problem.yaml").write_text(PROBLEM.replace("ROCK", "1"))
    assert np.isfinite(read_problem_file(folder / "problem.yaml").amounts).all()


TARGETS = (expressions, minelib, tables, gslib, problem_files, surfaces, omf)


def is_read(target, seed, folder):
    """Whether the input of that seed gives a result. Anything but an `InputError` escapes, NumPy's warnings too."""
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            target(random.Random(seed), folder)
    except InputError:
        return False
    return True


def main(count=10_000, first=0):
    crashes = {}
    with tempfile.TemporaryDirectory() as folder:
        for target in TARGETS:
            read = 0
            for seed in range(first, first + count):
                try:
                    read += is_read(target, seed, Path(folder))
                except Exception as error:
                    frames = [
                        frame for frame in traceback.extract_tb(error.__traceback__) if "raymine" in frame.filename
                    ]
                    where = f"{Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
                    crashes.setdefault((where, type(error)), f"{target.__name__} {seed} at {where}: {error!r:.200}")
            print(f"{target.__name__}: {read:,} of {count:,} were read", flush=True)
    sys.exit("\n".join(crashes.values()) or None)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
