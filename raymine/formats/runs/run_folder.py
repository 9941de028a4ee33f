"""Writing a run folder, which appears whole or not at all."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from raymine.errors import Place, listed
from raymine.formats.runs.decisions_file import DECISIONS_FILE, list_decision_rows
from raymine.formats.runs.drafts import whole
from raymine.formats.runs.policy_files import CLASSES_FILE, write_policy
from raymine.formats.runs.vtk import write_vtk
from raymine.formats.tables.safe_csv import write_csv
from raymine.jit import Array
from raymine.model.destinations import find_likeliest_destinations
from raymine.model.phase_table import tabulate_phases
from raymine.model.pit_table import PitTable
from raymine.model.plan import Plan
from raymine.model.problem import Problem
from raymine.model.result import RUN_FORMAT, Result
from raymine.model.transport import Transport

FILES = (
    "summary.json",
    "schedule.csv",
    "schedule.vtu",
    "clusters.csv",
    "policy.csv",
    CLASSES_FILE,
    "streams.csv",
    "trips.csv",
    DECISIONS_FILE,
    "phases.csv",
    "profiles.csv",
    "shells.csv",
    "pits.csv",
    "pits.html",
    "scenarios.csv",
    "inputs.json",
    "report.html",
    "report.xlsx",
    "tracking.json",
)


def _format(folder: Path, summary: str = FILES[0]) -> int | None:
    """The format of the run in a folder, or None if it has no run's summary."""
    try:
        version = json.loads((folder / summary).read_bytes())["format"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return version if isinstance(version, int) else None


def check_format(folder: Path) -> None:
    """Refuse a run folder from a later raymine. One from elsewhere need not have a summary."""
    if (version := _format(folder) or 0) > RUN_FORMAT:
        place = Place(str(folder / "summary.json"))
        raise place.error(f"its format is {version}, but this raymine reads up to {RUN_FORMAT}. Upgrade raymine.")


def check_out(folder: Path, files: Sequence[str] = FILES) -> None:
    """Refuse, before any work is spent, a folder that cannot be written or whose replacing would lose something.

    `files` are those that a run may write. The first is JSON with the key `format`.
    """
    place = Place(str(folder))
    if folder.exists() and not folder.is_dir():
        raise place.error("this is a file. Name a folder for the run.")
    if folder.is_dir() and _format(folder, files[0]) is None:
        present = sorted(name for name in files if (folder / name).exists())
        if present:
            raise place.error(f"this is no run folder, yet it holds {listed(present)}. Name another folder.")
    parent = next(parent for parent in (folder.resolve(), *folder.resolve().parents) if parent.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise place.error(f"it cannot be written, since {parent} is not a writable folder. Name another.")


def write_run(
    folder: Path,
    problem: Problem,
    result: Result,
    pits: PitTable | None = None,
    further: Mapping[str, str | bytes] | None = None,
) -> None:
    """`pits` is for the run of an ultimate pit. `further` has the content of more of the `FILES`, by name."""
    plan, problem = result.plan, problem.under(result.plan.strategy)
    with whole(folder, FILES) as draft:
        for name, content in (further or {}).items():
            (draft / name).write_bytes(content.encode() if isinstance(content, str) else content)
        (draft / "summary.json").write_text(json.dumps(result.summary(), indent=2) + "\n", encoding="utf-8")
        mined = plan.period < problem.periods
        names = np.array([*problem.flowsheet.nodes, ""], object)
        period, node = np.where(mined, plan.period + 1, 0), np.where(problem.by_block & mined, plan.destination, -1)
        columns = {"period": period, "destination": names[node]}
        if problem.flowsheet.has_rail_or_reclaim and not pits:
            reclaim, product = _reclaim_columns(problem, plan, node)
            columns |= {"reclaim_period": reclaim, "product": names[product]}
        phases = {"phase": plan.phase.clip(min=0)} if problem.has_phases and not pits else {}
        columns |= phases
        if problem.flowsheet.nodes and not pits:
            likeliest, chance = find_likeliest_destinations(problem, plan)
            columns |= {"likeliest_destination": names[likeliest], "chance": _spelt(chance.round(4))}
        _write_blocks(draft / "schedule.csv", problem, columns)
        shells = {"factor": pits.factor} if pits else {}
        shells |= {"chance": pits.chance} if pits and pits.chance is not None else {}
        write_vtk(draft / "schedule.vtu", problem, {"period": period, "destination": node, **phases, **shells})
        if pits:
            _write_blocks(draft / "shells.csv", problem, {name: _spelt(values) for name, values in shells.items()})
            write_csv(
                draft / "pits.csv", list(pits.columns), _spelt(np.column_stack(list(pits.columns.values()))).tolist()
            )
            return
        write_policy(draft, problem, plan)
        _write(draft / "streams.csv", "node output to period scenario share", _stream_rows(problem, plan))
        if problem.flowsheet.transport:
            _write(draft / "trips.csv", "train path period trips", _trip_rows(problem.flowsheet.transport, plan))
        if (business := problem.flowsheet.business).decisions:
            _write(draft / DECISIONS_FILE, "name period value", list_decision_rows(business, plan.strategy))
        if phases:
            header = ["mine", "phase", "bench", "period", *problem.flowsheet.attributes]
            write_csv(draft / "phases.csv", header, _phase_rows(problem, plan))
        profiles = (
            (*key, period, *figures)
            for key, table in result.profiles.items()
            for period, figures in enumerate((table + 0.0).tolist(), 1)
        )
        _write(draft / "profiles.csv", "location quantity period mean p10 p50 p90", profiles)


def _write(path: Path, header: str, rows: Iterable[Sequence[Any]]) -> None:
    write_csv(path, header.split(), rows)


def _spelt(values: Array) -> Array:
    """Numbers so that they are written in their shortest exact form, and NaN as a blank."""
    spelt = values.astype(object)
    whole = (values == np.rint(values)) & (np.abs(values) < 1e15)
    spelt[whole] = values[whole].astype(np.int64)
    spelt[np.isnan(values)] = None
    return spelt


def _write_blocks(path: Path, problem: Problem, columns: dict[str, Array]) -> None:
    """A row for each row of the block files, with its own position."""

    def rows() -> Iterator[Sequence[Any]]:
        for mine in problem.mines:
            block, position = mine.rows()
            position = np.full((len(block), 3), np.nan) if position is None else position
            fields = [*map(_spelt, position.T), *(values[mine.blocks][block] for values in columns.values())]
            yield from zip(
                [mine.name] * len(block), range(len(block)), *(each.tolist() for each in fields), strict=True
            )

    _write(path, " ".join(["mine block x y z", *columns]), rows())


def _reclaim_columns(problem: Problem, plan: Plan, node: Array) -> tuple[Array, Array]:
    """By block, the period in which it leaves a pile or 0, and the node that it reaches from there or by train."""
    flowsheet = problem.flowsheet
    piles, port = ([flowsheet.node_number[name] for name in names] for names in (flowsheet.block_piles, _port(problem)))
    leaves = np.isin(node, piles) & (plan.reclaim < flowsheet.periods)
    return np.where(leaves, plan.reclaim + 1, 0), np.where(leaves, plan.onward, np.where(np.isin(node, port), node, -1))


def _port(problem: Problem) -> tuple[str, ...]:
    return problem.flowsheet.transport.port if problem.flowsheet.transport else ()


def _trip_rows(transport: Transport, plan: Plan) -> Iterator[Sequence[Any]]:
    for train, by_path in zip(transport.trains, plan.trips.transpose(1, 2, 0).tolist(), strict=True):
        for path, by_period in zip(transport.paths, by_path, strict=True):
            yield from ((train, path, period, trips) for period, trips in enumerate(by_period, 1))


def _phase_rows(problem: Problem, plan: Plan) -> Iterator[Sequence[Any]]:
    for table in tabulate_phases(problem, plan):
        columns = table.phase, _spelt(table.bench), table.period + 1, *table.amounts.T
        yield from zip([table.mine.name] * len(table.phase), *(each.tolist() for each in columns), strict=True)


def _stream_rows(problem: Problem, plan: Plan) -> Iterator[Sequence[Any]]:
    for stream, rows in problem.flowsheet.decided:
        by_scenario = [(str(number + 1), shares) for number, shares in sorted(plan.scenario_shares.items())]
        for scenario, shares in by_scenario if stream.per_scenario else [("", plan.shares)]:
            is_open = np.array([problem.flowsheet.open_for(stream, to) for to in stream.to])
            used = shares[rows] * is_open
            if stream.rule == "split":  # as the valuation reads it: over the open destinations, adding up to 1
                used = np.where(used.any(axis=0), used, is_open * 1.0)
                sums = used.sum(axis=0)
                used /= np.where((sums > 0) & (np.abs(sums - 1) > 1e-12), sums, 1.0)
            for to, by_period in zip(stream.to, used.tolist(), strict=True):
                yield from (
                    (stream.node, stream.output, to, at, scenario, share) for at, share in enumerate(by_period, 1)
                )
