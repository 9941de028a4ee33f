"""The pages of the manual and of the benchmarks' results, and their fenced blocks."""

import re
from pathlib import Path
from typing import NamedTuple

from ruamel.yaml import YAML

TOP = Path(__file__).parents[2]
DOCS = TOP / "docs"
MANUAL = {path.relative_to(DOCS).with_suffix("").as_posix(): path for path in sorted(DOCS.rglob("*.md"))}
RESULTS = {f"results/{path.stem}": path for path in sorted(TOP.glob("benchmarks/results/*.md"))}
PAGES = {"../README": TOP / "README.md"} | MANUAL | RESULTS
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


class Block(NamedTuple):
    kind: str
    text: str


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks_of(page, *kinds):
    return [Block(*found) for found in FENCE.findall(text_of(page)) if not kinds or found[0] in kinds]


def parsed(text):
    return YAML(typ="safe").load(text)


def merged(spec, part):
    """A problem file with the keys of a fragment in place of its own, at any depth."""
    if not (isinstance(spec, dict) and isinstance(part, dict)):
        return part
    return spec | {key: merged(spec.get(key), value) for key, value in part.items()}


def write_tutorial_case(folder):
    folder.mkdir(exist_ok=True)
    (folder / "export.csv").write_bytes((DOCS / "guide" / "export.csv").read_bytes())
    (folder / "problem.yaml").write_text(blocks_of("guide/tutorial", "yaml")[0].text)
