import re

import pytest

from tests.manual.pages import FENCE, MANUAL, PAGES, RESULTS, TOP, text_of


def anchors(path):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", path.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https://)([^)]+)\)", FENCE.sub("", text_of(page))):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / name if name else PAGES[page]
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_indexes_list_every_page():
    assert "(docs/README.md" in text_of("../README")
    assert [page for page in MANUAL if f"({page}.md)" not in text_of("README")] == ["README"]
    assert [path.stem for path in RESULTS.values() if f"({path.name})" not in text_of("results/README")] == ["README"]


def test_the_benchmarks_that_are_named_are_those_that_can_be_run():
    scripts = {path.stem for path in TOP.glob("benchmarks/[a-z]*.py") if '== "__main__"' in path.read_text()}
    scripts |= {path.parent.name for path in TOP.glob("benchmarks/*/__main__.py")}
    assert {name for page in PAGES for name in re.findall(r"-m benchmarks\.(\w+)", text_of(page))} == scripts
    assert {path.stem for path in RESULTS.values()} == scripts | {"README"}
    listed = (TOP / "benchmarks" / "__main__.py").read_text()
    assert [script for script in scripts if not re.search(rf'"{script}\b', listed)] == []
