"""Builds the sdist and from it the wheel, installs that, and runs the main job as a user would. It needs the network.

    python tests/package/check_wheel.py           that
    python tests/package/check_wheel.py VENV      only the job, in an installation that was made in another way

The job runs from another folder and has no compiler on its path. Where namespaces can be made, the installation is
mounted read-only, the checkout is hidden and there is no network. In any case, no installed file may change.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import venv
import zipfile
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
UV = [sys.executable, "-m", "uv", "--quiet"]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
NAMESPACES = ["unshare", "--map-root-user", "--mount", "--net"]
WALLS = """ip link set lo up && mount --bind -o ro "$0" "$0" && mount -t tmpfs none "$1" && test ! -w "$0" \\
    && export PATH="$0/bin" && shift && exec "$@\""""


def succeeds(*line):
    return subprocess.run(line, cwd=TOP).returncode == 0


def build(folder):
    """pip is the fallback for a machine on which only it knows the package index. It makes no sdist."""
    assert succeeds(*UV, "build", "--out-dir", folder) or succeeds(*PIP, "wheel", "--no-deps", "-w", folder, ".")
    (wheel,) = folder.glob("*.whl")
    sources = [path for path in (TOP / "raymine").rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
        assert any(name.endswith("licenses/LICENSE") for name in archive.namelist())
    assert not (wrong := packed ^ {path.relative_to(TOP).as_posix() for path in sources}), wrong
    for sdist in folder.glob("*.tar.gz"):
        with tarfile.open(sdist) as archive:
            tops = {name.split("/")[1] for name in archive.getnames()}
        assert tops == {"raymine", "protos", "pyproject.toml", "README.md", "LICENSE", "PKG-INFO", ".gitignore"}, tops
    return wheel


def install(wheel, folder):
    venv.create(folder, symlinks=True)
    python = ["--python", folder / "bin" / "python"]
    assert succeeds(*UV, "pip", "install", *python, wheel) or succeeds(*PIP, *python, "install", wheel)
    return folder


def files_in(folder):
    return {path: (path.lstat().st_size, path.lstat().st_mtime_ns) for path in folder.rglob("*")}


def run_the_job(installation, home):
    before, walls = files_in(installation), [*NAMESPACES, "sh", "-c", WALLS, installation, TOP]
    # uv compiles no bytecode, so each process would do that anew.
    environment = {"HOME": home, "PATH": os.environ["PATH"], "PYTHONPYCACHEPREFIX": home / "bytecode"}
    environment["NUMBA_OPT"] = "0"  # which shortens the compiling
    if not shutil.which("unshare") or subprocess.run([*walls, "python", "-c", ""], capture_output=True).returncode:
        print("No namespaces can be made here, so the installation is not read-only but only watched for changes.")
        walls, environment["PATH"] = [], installation / "bin"

    def raymine(*line):
        done = subprocess.run(
            [*walls, installation / "bin" / "raymine", *line], cwd=home, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    raymine("example", "copper-gold", "case", "--size", "small")
    said = raymine("solve", "case/problem.yaml", "--out", "run", "--time", "2")
    summary = json.loads((home / "run" / "summary.json").read_text())
    assert summary["feasible"] and summary["objective"] > 0, summary
    assert summary["islands"] > 1 or os.cpu_count() == 1, summary
    assert not any("Ray" in note or "worker" in note for note in summary["notes"]), summary
    assert "plotly.js" in (home / "run" / "report.html").read_text(encoding="utf-8")
    assert "functions so far" in said, said
    assert "Tracked as MLflow run" in said, said
    assert list(home.rglob("artifacts/*/artifacts/report.html"))
    assert files_in(installation) == before


def main(installation=None):
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        installation = Path(installation).resolve() if installation else install(build(folder), folder / "venv")
        (folder / "home").mkdir()
        run_the_job(installation, folder / "home")
    print(f"The installed package ran the main job. The check took {time.monotonic() - started:.0f} s.")


if __name__ == "__main__":
    main(*sys.argv[1:])
