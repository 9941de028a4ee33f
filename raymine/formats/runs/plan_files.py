"""Reading a plan from any source: `schedule.csv`, and the tables of its other decisions beside that."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from raymine.errors import Place, listed
from raymine.formats.runs.decisions_file import DECISIONS_FILE, read_strategy
from raymine.formats.runs.plan_table import UNSET, PlanTable
from raymine.formats.runs.policy_files import CLASSES_FILE, read_class_limits, read_clusters, read_policy
from raymine.formats.runs.schedule_file import (
    carry_schedule_over,
    open_schedule,
    read_phases,
    read_reclaims,
    read_schedule,
)
from raymine.formats.runs.timeline import Timeline
from raymine.model.clusters import fit_clusters
from raymine.model.plan import Plan, empty_plan
from raymine.model.problem import Problem
from raymine.model.transport import Transport


def read_plan(problem: Problem, path: Path, *, complete: bool, first_period: int = 1) -> Plan:
    """The plan in a folder, or in one schedule file.

    Unless it must be `complete`, decisions whose file is absent get some allowed value. The strategy is then open.
    Such a plan may be an earlier run's, whose `first_period` is the problem's first.
    """
    flowsheet, folder = problem.flowsheet, path if path.is_dir() else None
    if folder is None and not path.exists():
        raise Place(str(path)).error("there is no such folder. Name a run folder, or one that holds schedule.csv.")
    schedule, timeline = open_schedule(path), Timeline(flowsheet.period_length, path, first_period)
    if not complete:
        if first_period > max(schedule.numbers("period").max(initial=0), 1):
            raise Place(str(path)).error(f"it mines nothing from period {first_period} on. Lower `start_period`.")
        if lost := carry_schedule_over(problem, schedule, timeline):
            logging.getLogger("raymine").warning("Warning: %s mines %d blocks that the model lacks.", path, lost)
    period, destination = read_schedule(problem, schedule, needs_destinations=complete)

    def part(name: str, needed_for: str) -> PlanTable | None:
        if folder and (folder / name).exists():
            file = PlanTable(folder / name)
            return file if complete or name == DECISIONS_FILE else file.take_rules(timeline)
        if needed_for and complete:
            raise Place(str(path)).error(
                f"there is no {name}, which {needed_for} needs. Add it, or let `solve --fix-schedule` decide."
            )
        return None

    business, strategy = flowsheet.business, None
    keeps_strategy = business.decisions and (complete or timeline.is_same)  # else its purchases are past, or misplaced
    if keeps_strategy and (decisions := part(DECISIONS_FILE, business.decision_key)) is not None:
        strategy = read_strategy(business, problem.periods, decisions, complete)
    problem = problem if strategy is None else problem.under(strategy)
    choosing = [material for material in flowsheet.materials if material.clusters and len(material.to) > 1]
    needed_for = f"{choosing[0].mine}.materials.{choosing[0].name}" if choosing else ""
    centres, policy = (part(name, needed_for) if choosing else None for name in ("clusters.csv", "policy.csv"))
    clusters, labels = read_clusters(problem, centres) if centres is not None else (fit_clusters(problem), {})
    plan = empty_plan(problem, clusters)
    plan = replace(plan, period=period, destination=np.where(destination == UNSET, plan.destination, destination))
    plan = replace(plan, phase=read_phases(problem, schedule, is_needed=complete))
    plan = replace(plan, strategy=plan.strategy[:, :0]) if strategy is None else plan
    if centres is not None and policy is not None:
        reacts = read_policy(problem, policy, plan, labels, complete)
        if reacts and complete and (classes := part(CLASSES_FILE, "`reacts_to`")) is not None:
            read_class_limits(problem, classes, plan)
    planned = [stream.node for stream, _ in flowsheet.decided if not stream.per_scenario]
    if flowsheet.decided and (streams := part("streams.csv", planned[0] if planned else "")) is not None:
        _read_streams(problem, streams, plan, complete)
    if flowsheet.has_rail_or_reclaim:
        read_reclaims(problem, schedule, plan, complete)
        if flowsheet.transport and (trips := part("trips.csv", "`transport`")) is not None:
            _read_trips(flowsheet.transport, trips, plan, complete)
    return plan


def _read_trips(transport: Transport, file: PlanTable, plan: Plan, complete: bool) -> None:
    """A start may come from before a change to the fleet or the paths, so its unknown names are passed over."""
    keys = [file.whole("period", 1, len(plan.trips)) - 1]
    for column, known in (("train", list(transport.trains)), ("path", list(transport.paths))):
        if complete:
            keys.append(file.choice(column, known))
            file.refuse(keys[-1] == UNSET, f"`{column}` is blank", f"Give one of {listed(known)}.")
        else:
            names = file.texts(column, known)
            keys.append(np.array([known.index(name) if name in known else UNSET for name in names], int))
    table, trips = np.column_stack(keys), file.whole("trips", 0, 10**9)
    kept = (table != UNSET).all(axis=1)
    file.refuse_repeats(np.where(kept[:, None], table, -1 - np.arange(len(file))[:, None]), "train, path and period")
    plan.trips[tuple(table[kept].T)] = trips[kept]


def _read_streams(problem: Problem, file: PlanTable, plan: Plan, complete: bool) -> None:
    flowsheet = problem.flowsheet
    known = {
        (each.node, each.output, to): rows.start + at
        for each, rows in flowsheet.decided
        for at, to in enumerate(each.to)
    }
    sole = {(each.node, each.output, *each.to) for node in flowsheet.nodes.values() for each in node.streams}
    names = [name for key in sole for name in key]
    keys = list(zip(*(file.texts(column, names) for column in ("node", "output", "to")), strict=True))
    row, share = np.array([known.get(key, UNSET) for key in keys], np.int64), file.numbers("share")
    idle = np.array([key in sole for key in keys], bool) & (share == 1)  # states what happens anyway
    remedy = f"`node, output, to` must be one of {listed(','.join(key) for key in known)}."
    file.refuse((row == UNSET) & ~idle & complete, "the problem has no such share to decide", remedy)
    file.refuse((share < 0) | (share > 1 + 1e-6), "`share` is not from 0 to 1", "Give it as a fraction.")
    period = file.whole("period", 1, flowsheet.periods) - 1
    count = problem.scenarios.shape[1]
    scenario = file.whole("scenario", 1, count if complete else 2**31, 0) if file.has("scenario") else 0 * period
    file.refuse_repeats(
        np.column_stack([np.where(row == UNSET, -1 - np.arange(len(row)), row), period, scenario]), "share"
    )

    scenarios, layer = np.unique(np.append(scenario, 0), return_inverse=True)
    table = np.zeros((len(scenarios), *plan.shares.shape))
    table[layer[:-1][row != UNSET], row[row != UNSET], period[row != UNSET]] = share[row != UNSET]
    whole = np.ones(len(scenarios), bool)
    for stream, rows in flowsheet.decided:
        own = (row >= rows.start) & (row < rows.stop)
        sums = table[:, rows].sum(axis=1)[layer[:-1], period]
        file.refuse(own & (sums > 1 + 1e-5), "the period's shares add up to more than 1", "Lower them.")
        layers = np.unique(layer[:-1][own])
        if stream.rule == "split":
            file.refuse(own & (sums > 0) & (sums < 1 - 1e-5), "the period's shares are under 1", "A split sends all.")
            sent = table[layers if stream.per_scenario else [0]][:, rows].sum(axis=1)
            unsplit = (sent == 0) & flowsheet.has_choice(stream)
            if complete and unsplit.any():
                raise file.table.header.error(
                    f"{stream.node} has no split for period {unsplit.any(axis=0).argmax() + 1}. Add its rows."
                )
        if complete and not stream.per_scenario:
            file.refuse(own & (scenario > 0), f"{stream.node} has planned shares, but `scenario` is set", "Clear it.")
        if own.any():
            plan.shares[rows] = table[0, rows] if 0 in layers else table[layers][:, rows].mean(axis=0)
        if stream.per_scenario:
            whole &= np.isin(np.arange(len(scenarios)), layers)
    if flowsheet.has_recourse:
        pairs = zip(scenarios[whole], table[whole], strict=True)
        plan.scenario_shares.update({int(number) - 1: shares for number, shares in pairs if 0 < number <= count})
