"""The job behind `raymine simulate`."""

import math
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from raymine import tracking
from raymine.cluster.pool import open_pool
from raymine.errors import InputError
from raymine.geostat.deposit import Deposit, fit_deposit, read_samples
from raymine.geostat.realisations import Geometries, batches, draw_batch, draw_geometries
from raymine.geostat.spec import read_spec
from raymine.model.progress import Monitor
from raymine.simulation import folder
from raymine.simulation.page import validation_page
from raymine.simulation.summary import metrics, remarks, summarise
from raymine.simulation.views import Drawn, shown_realisations, views_of

_WORTH_SPREADING = 40.0  # seconds of one core; starting Ray and its workers takes about a quarter of that


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    tracked: str | None  # how to open its MLflow run


def simulate(
    spec: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str],
    workers: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    tracking: bool = True,
    experiment: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> Path:
    """Simulate realisations of an orebody from samples or drill holes.

    Args:
        spec: The path of a SPEC, the file that describes the samples, the grid and the simulation.
        out: The folder for the blocks, the summary and the validation page.
        workers: How many processes draw realisations side by side. By default one for a short job, and otherwise one
            for each core, or for each CPU of a Ray cluster. The realisations do not depend on it.
        address: HOST:PORT of the head of a Ray cluster to run on. By default the workers run in the caller's Ray
            session if there is one, and otherwise on this machine.
        tracking_uri: An MLflow server (`http://HOST:PORT`) or store (`sqlite:///FILE`). By default
            `$MLFLOW_TRACKING_URI`, or else a store in the user's data folder.
        tracking: Whether the run is logged in MLflow. `$RAYMINE_NO_TRACKING` also turns that off, unless `tracking_uri`
            is given.
        experiment: The MLflow experiment to log the run in. By default it is named after the SPEC.
        labels: Keys and values of your own, which become the MLflow run's tags.

    Returns:
        The path of `blocks.csv` in `out`, which a problem file can name as its blocks.

    Raises:
        InputError: If a file or an option is faulty, or the Ray cluster cannot be used.
    """
    simulate_job(Monitor(), Path(spec), Path(out), workers, address, tracking_uri, tracking, experiment, labels)
    return Path(out) / folder.BLOCKS


def simulate_job(
    monitor: Monitor,
    path: Path,
    out: Path,
    workers: int | None,
    address: str | None,
    uri: str | None,
    is_tracked: bool,
    experiment: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> Outcome:
    """Once `monitor.interrupt` is set it raises `KeyboardInterrupt` at its next step, and writes nothing."""
    if workers is not None and workers < 1:
        raise InputError(f"`workers` is {workers}. Give 1 or more.")
    tracking.check_experiment_and_labels(experiment, labels)
    started, notes = time.perf_counter(), list[str]()
    monitor.start_clock(math.inf)
    _go_on(monitor, phase="reading")
    spec, spot = read_spec(path)
    name = spec.name or spot.inputs.stem
    folder.check(out, spot.inputs.files)
    samples = read_samples(spec, spot, notes)
    _go_on(monitor, phase="fitting")
    deposit = fit_deposit(spec, spot, samples, notes)
    folder.check(out, spot.inputs.files)

    parameters = spec.model_dump(exclude_none=True) | tracking.input_hashes(spot.inputs.files)
    on_id = partial(setattr, monitor, "mlflow_run")
    with tracking.open_run(
        experiment or name, "simulate", parameters, labels=labels, uri=uri, enabled=is_tracked, on_id=on_id
    ) as run:
        _go_on(monitor, phase="simulating")
        count = (spec.domains and spec.domains.geometries) or math.isqrt(spec.realisations - 1) + 1
        geometries = draw_geometries(deposit, spec.seed, count, spec.realisations)
        drawn, troubles = _draw(monitor, deposit, geometries, spec.seed, workers, address)
        _go_on(monitor, phase="checking")
        drawn = replace(drawn, units=spec.units or {})
        views = views_of(drawn)
        summary = summarise(name, spec, samples, drawn, views, notes + remarks(drawn, views) + troubles)
        page = validation_page(summary, samples, drawn, views)
        _go_on(monitor, phase="writing")
        summary["seconds"] = round(time.perf_counter() - started, 2)
        folder.write(out, spec, samples, drawn, summary, page)
        run.log(metrics(summary))
        run.attach(out, [folder.SUMMARY, folder.PAGE])
    return Outcome(summary, run.note)


def _go_on(monitor: Monitor, **progress: object) -> None:
    monitor.report(**progress)
    if monitor.interrupt.is_set():
        raise KeyboardInterrupt


def _draw(
    monitor: Monitor, deposit: Deposit, geometries: Geometries, seed: int, workers: int | None, address: str | None
) -> tuple[Drawn, list[str]]:
    """The realisations, and what the user should know of the cluster."""
    shape, shown = (len(deposit.variables), len(deposit.cells)), shown_realisations(len(geometries.of))
    blocks, points = np.empty((*shape, len(geometries.of)), np.float32), np.empty((*shape, len(shown)), np.float32)
    if workers is None and address is None and not _is_worth_spreading(deposit, geometries):
        workers = 1
    if workers != 1:
        _compile(deposit, geometries)
    with open_pool(workers, address) as pool:
        work = batches(geometries, seed, pool.workers)
        for batch, grades in zip(work, pool.map(draw_batch, deposit, work), strict=True):
            blocks[..., batch.numbers] = grades[0]
            points[..., np.isin(shown, batch.numbers)] = grades[1][..., np.isin(batch.numbers, shown)]
            _go_on(monitor, done=(batch.numbers[-1] + 1) / len(geometries.of))
    return Drawn(deposit, geometries, blocks, points), pool.notes


def _is_worth_spreading(deposit: Deposit, geometries: Geometries) -> bool:
    """By a rough count of the seconds that workers can share: all but one batch's factorisations."""
    points, factors = np.prod(deposit.grid.points), len(deposit.cells) * len(deposit.variables)
    each_batch, each_realisation = 1e-8 * (deposit.neighbours + points) ** 2, 1.5e-7 * points
    shared = each_batch * (len(batches(geometries, 0)) - 1) + each_realisation * len(geometries.of)
    return bool(factors * shared > _WORTH_SPREADING)


def _compile(deposit: Deposit, geometries: Geometries) -> None:
    """Fill the kernels' cache, which has no lock, before the workers read it."""
    batch = batches(geometries, 0)[0]
    first = np.unique(batch.rock, return_index=True)[1]
    few = replace(deposit, cells=deposit.cells[first], levelled=deposit.levelled[first])
    draw_batch(few, replace(batch, rock=batch.rock[first], seeds=batch.seeds[:1]))
