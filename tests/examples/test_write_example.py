import subprocess
import sys
from pathlib import Path

import pytest

from raymine.errors import InputError
from raymine.examples import NAMES, write_example


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", NAMES)
def test_an_example_is_the_same_every_time_and_says_it_is_generated(name, tmp_path):
    path = write_example(name, tmp_path / "new" / "one")
    write_example(name, tmp_path / "two")
    assert path == tmp_path / "new" / "one" / "problem.yaml"
    assert contents(path.parent) == contents(tmp_path / "two")
    assert "generated" in path.read_text()
    assert "assumed" in path.read_text()


def test_writing_again_restores_only_what_is_missing(tmp_path):
    problem = write_example("gold", tmp_path)
    before, inode = contents(tmp_path), problem.stat().st_ino
    (tmp_path / "blocks.csv").unlink()
    write_example("gold", tmp_path)
    assert contents(tmp_path) == before
    assert problem.stat().st_ino == inode


def test_a_file_that_differs_stops_all_writing(tmp_path):
    (tmp_path / "problem.yaml").write_text("mine")
    with pytest.raises(InputError, match=r"problem\.yaml: this exists and differs.*another folder"):
        write_example("gold", tmp_path)
    assert contents(tmp_path) == {"problem.yaml": b"mine"}


def test_a_full_disk_leaves_no_part_of_a_file(tmp_path, monkeypatch):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(InputError, match="No space left"):
        write_example("gold", tmp_path)
    assert contents(tmp_path) == {}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="taken: the example cannot be written here"):
        write_example("gold", tmp_path / "taken")


@pytest.mark.parametrize(("name", "size", "meant"), [("nickle", "small", "nickel"), ("gold", "ful", "full")])
def test_an_unknown_name_or_size_gets_a_suggestion(name, size, meant, tmp_path):
    with pytest.raises(InputError, match=f"Did you mean `{meant}`"):
        write_example(name, tmp_path, size)


def test_the_names_come_without_numpy():
    code = "import sys, raymine.examples; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
