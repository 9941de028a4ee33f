"""Each page's commands and Python, in their order and from a fresh folder, with short searches and small examples."""

import json
import re
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

import raymine
from raymine.examples import write_example
from raymine.methods import METHODS
from tests.manual.pages import PAGES, TOP, blocks_of, merged, parsed, write_tutorial_case
from tests.marks import slow
from tests.service.servers import Server

SECONDS = "0.1"
ADDRESS = "127.0.0.1:50051"

# Blocks with these words, and lines that begin with those, are run by something else.
ELSEWHERE = {
    "babbitt.yaml": "tests/simulation/test_job.py runs it, with the public data",
    "ray start": "tests/cluster/test_cluster.py starts such a cluster in network namespaces",
    "make bench": "benchmarks need an idle machine",
}
OWN_TESTS = "architecture", "guide/whole-study"  # pages that have a test of their own below
SKIPPED = {
    "make test": "it runs these tests",
    "make node-client": "it needs the network, and .ci/run runs it",
    "docker build": "no container engine is at hand, as the page says",
}


class Shell:
    """Just enough of one for the manual. `raymine` runs in this process, which saves its start."""

    def __init__(self, command, monkeypatch, stack):
        self.command, self.monkeypatch, self.stack = command, monkeypatch, stack
        self.words = {}  # to replace

    def run(self, script):
        for line in script.replace("\\\n", " ").splitlines():
            for part in self.filled(line).split(" && "):
                self.run_one(part)

    def filled(self, text):
        for word, value in self.words.items():
            text = text.replace(word, value)
        return re.sub(r"(--time |time=)\d+", rf"\g<1>{SECONDS}", text)

    def run_one(self, line):
        words = shlex.split(line, comments=True)
        if not words or line.startswith(tuple(SKIPPED)):
            return
        if kept := re.fullmatch(r"(\w+)=\$\((.*)\)", line):
            self.words[f"${kept[1]}"] = self.raymine(shlex.split(kept[2])).strip()
        elif words[:2] == ["make", "demo"]:
            recipe = subprocess.run(["make", "--dry-run", "demo"], cwd=TOP, capture_output=True, text=True, check=True)
            self.run("\n".join(re.findall(r"bin/(raymine .*)", recipe.stdout)))
        elif words[:2] == ["raymine", "serve"]:
            assert words[2:] == ["--listen", ADDRESS, "--state", "state", "&"]
            self.words[ADDRESS] = self.stack.enter_context(Server(Path.cwd())).address
            self.monkeypatch.setenv("RAYMINE_SERVER", self.words[ADDRESS])
        elif words[0] == "raymine":
            self.raymine(words)
        elif words[0] == "cd":
            self.monkeypatch.chdir(words[1])
        elif words[0] != "node" or (shutil.which("node") and (TOP / "protos/node/node_modules").is_dir()):
            subprocess.run(["bash", "-c", line], check=True, capture_output=True)

    def raymine(self, words):
        has_clock = "--time" in words or "--rounds" in words or words[1] != "solve"
        status, out, err = self.command(" ".join(words[1:] + ["--time", SECONDS] * (not has_clock)))
        assert status == 0, (words, err)
        return out


def prepare(page):
    """What the page takes for granted."""
    for folder in ("docs", "protos"):
        Path(folder).symlink_to(TOP / folder)
    Path("deploy").mkdir()
    script = "".join(block.text for block in blocks_of(page, "sh", "python"))
    if "demo/" in script:
        write_example("copper-gold", Path("demo"), "small")
    for folder in ("case", "hill"):
        if f"{folder}/" in script and not re.search(rf"example \S+ {folder}", script):
            write_tutorial_case(Path(folder))


def runnable(page):
    blocks = blocks_of(page, "sh", "python", *["yaml"] * (page == "guide/tutorial"))
    return [block for block in blocks if not any(words in block.text for words in ELSEWHERE)]


@pytest.mark.parametrize("page", [page for page in PAGES if page not in OWN_TESTS and runnable(page)])
@slow
def test_the_commands_of_a_page_succeed(page, command, monkeypatch):
    prepare(page)
    with ExitStack() as stack:
        shell = Shell(command, monkeypatch, stack)
        for kind, text in runnable(page):
            if kind == "yaml":
                Path("problem.yaml").write_text(text)
            elif kind == "python":
                exec(shell.filled(text), {})
            else:
                shell.run(text)


@slow
def test_the_whole_study_succeeds(data, command, monkeypatch):
    shutil.copy(data / "minelib" / "marvin" / "marvin.blocks", ".")
    spec, shell = {}, Shell(command, monkeypatch, None)
    for kind, text in blocks_of("guide/whole-study"):
        if kind == "yaml":
            Path("problem.yaml").write_text(json.dumps(spec := merged(spec, parsed(text))))
        else:
            shell.run(text)
    assert json.loads(Path("shells/summary.json").read_text())["objective"] == pytest.approx(1_415_655_436)  # MineLib's
    assert Path("board/report.xlsx").exists() and Path("next-year/phases.csv").exists()


def test_the_method_of_the_architecture_page_improves_a_plan(monkeypatch, tmp_path):
    names = {"__name__": __name__}
    exec(blocks_of("architecture", "python")[1].text, names)
    monkeypatch.setitem(METHODS, "reheats", names["Reheats"])
    write_tutorial_case(tmp_path)
    options = {"method": "reheats", "settings": {"heat": "0.6"}}
    start, end = (raymine.solve(tmp_path / "problem.yaml", rounds=rounds, **options) for rounds in (0, 1))
    assert end.objective > start.objective


def test_every_block_says_what_it_is():
    kinds = {block.kind for page in PAGES for block in blocks_of(page)}
    assert kinds == {"sh", "python", "yaml", "csv", "text"}
