"""Cutting blocks by a surface, and exporting a plan, each at the usual size and at ten times that."""

import json
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from ezdxf.addons.r12writer import r12writer
from pyarrow import parquet

import raymine
from benchmarks.common import WORK, command, example, heading, measured, row, run, run_parts
from raymine.formats.omf.elements import triangulate_grid
from raymine.formats.omf.writer import OmfWriter

FOLDER = WORK / "surfaces"


def write_model(name: str, across: int, benches: int, **keys: object) -> Path:
    FOLDER.mkdir(parents=True, exist_ok=True)
    parquet.write_table(pa.table({"density": np.full(across**2 * benches, 2.7)}), FOLDER / "blocks.parquet")
    mine = {"blocks": "blocks.parquet", "grid": {"origin": [5, 5, 5], "count": [across, across, benches]}}
    mine |= {"block_size": 10, "slope": {"angle": 45, "benches": 1}, "attributes": {"tonnes": "density * volume"}}
    spec = {"format": 1, "periods": 10, "discount_rate": 0.1, "mines": {"pit": mine | keys}}
    (FOLDER / name).write_text(json.dumps(spec))
    return FOLDER / name


def write_hills(path: Path, triangles: int, length: float) -> None:
    along = np.linspace(0, length, round((triangles / 2) ** 0.5) + 1)
    x, y = (each.ravel() for each in np.meshgrid(along, along))
    mesh = triangulate_grid(np.column_stack([x, y, 200 + 40 * np.sin(x / 300) * np.cos(y / 210)]).round(3), len(along))
    if path.suffix == ".dxf":
        with r12writer(path) as drawing:
            for face in mesh.cells:
                drawing.add_3dface(mesh.vertices[face].tolist())
        return
    with path.open("wb") as file:
        writer = OmfWriter(file)
        writer.add_mesh("ground", mesh.vertices, mesh.cells)
        writer.finish("hills", "")


def time_loading(path: Path) -> float:
    started = time.perf_counter()
    raymine.load(path)
    return time.perf_counter() - started


def cutting(most: str = "10") -> None:
    heading("Blocks", "Triangles", "Format", "Loading without it", "With it", "Ratio")
    for times in sorted({1, int(most)}):
        across = round(200 * times**0.5)
        bare = min(time_loading(write_model("bare.yaml", across, 25)) for _ in range(2))
        for name in ("hills.omf", "hills.dxf"):
            write_hills(FOLDER / name, 500_000 * times, 10 * across)
            cut = time_loading(write_model("cut.yaml", across, 25, topography=name))
            row(
                f"{25 * across**2:,}",
                f"{500_000 * times:,}",
                name[-3:].upper(),
                f"{bare:.1f} s",
                f"{cut:.1f} s",
                f"{cut / bare:.1f}",
            )


def time_exports(label: str, folder: Path, problem: Path) -> None:
    reading = measured(command("check", problem))[0]
    for path in (FOLDER / "plan.dxf", FOLDER / "plan.omf"):
        seconds = measured(command("export", folder, "--problem", problem, "--to", path))[0]
        row(
            label,
            path.suffix[1:].upper(),
            f"{reading:.0f} s",
            f"{seconds:.0f} s",
            f"{path.stat().st_size / 1e6:.0f} MB",
        )


def exporting() -> None:
    problem = example("three-pits")
    folder = run("three-pits-exported", "solve", problem, "--time", 60).folder
    heading("Plan", "Format", "`check`", "`export`", "Size")
    time_exports("three-pits", folder, problem)
    for across in (200, 632):
        path, (z, y, x) = write_model("cone.yaml", across, 25), np.ogrid[:25, :across, :across]
        reach = (np.hypot(x - across / 2, y - across / 2) + 25 - z) / (across / 2)
        block = np.flatnonzero(reach <= 1)
        table = pa.table({"block": block, "period": np.ceil(10 * reach.ravel()[block])})
        parquet.write_table(table, FOLDER / "schedule.csv")
        time_exports(f"cones in {25 * across**2:,} blocks", FOLDER, path)


if __name__ == "__main__":
    run_parts({"cutting": cutting, "exporting": exporting})
