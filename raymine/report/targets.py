"""Targets and capacities: which are at risk, which hold production back, and each one against its limits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from raymine.jit import Array
from raymine.model.result import Figures
from raymine.report.charts import BLUE, RED, Chart, bars, chart, faded, figure, period_axis
from raymine.report.page import Figure, Part, Section, Table, Text
from raymine.report.profiles import fan
from raymine.report.subject import P50, Subject, detail_of
from raymine.report.wording import counted, percent, short
from raymine.valuation.misses import list_misses, unit_of

FULL = 0.95  # the share of a maximum from which it counts as reached
_MOST_LABELS = 25  # periods whose cells have room for a number


class Use(NamedTuple):
    """How much of a maximum the middle scenario takes."""

    name: str
    share: Array  # [period]; NaN where there is no maximum above 0
    cash: Array  # [period]: what its location earns or spends, discounted

    @property
    def full_periods(self) -> int:
        return int(np.count_nonzero(self.share >= FULL))

    @property
    def cash_held_back(self) -> float:
        """Periods alone would rank a small leach pad that is always full above the mill."""
        return float(self.cash[self.share >= FULL].sum())


def at_risk(run: Subject) -> list[str]:
    """The targets that any scenario misses, searched or held out: hard ones first, then by their greater cost."""
    risks = {name: [detail_of(own).risks[name] for own in run.scenario_sets.values()] for name in run.flowsheet.targets}
    worst = {name: (max(own.cost for own in both), max(own.ever for own in both)) for name, both in risks.items()}
    missed = [name for name, (_, ever) in worst.items() if ever]
    return sorted(missed, key=lambda name: (run.flowsheet.targets[name].is_hard, *worst[name]), reverse=True)


def miss_share(run: Subject, name: str, figures: Figures) -> float | None:
    """The deviations as a share of the limits over all periods. A ratio's limits cannot be added up."""
    target = run.flowsheet.targets[name]
    sizes: dict[str, float] = {
        limit.side: np.abs(limit.bound[np.isfinite(limit.bound)]).sum() for limit in target.limits
    }
    missed = {side: size for side, size in figures.deviations[name].items() if size}
    if target.per or not missed or not all(sizes[side] for side in missed):
        return None
    return float(sum(size / sizes[side] for side, size in missed.items()))


def uses(run: Subject) -> list[Use]:
    """Each maximum on a plain quantity. The bottleneck comes first: the most cash passes it while it is full."""
    found, wanted = [], {target.name for node in run.products for target in node.targets if target.limits[1:]}
    for name, target in (each for each in run.flowsheet.targets.items() if each[0] not in wanted):
        for limit in (limit for limit in target.limits if limit.side == "over" and not target.per):
            bound = np.where(np.isfinite(limit.bound) & (limit.bound > 0), limit.bound, np.nan)
            if not np.isnan(bound).all():
                cash = np.abs(run.mean(run.target_keys[name][0], "cash")) * run.flowsheet.discount
                found.append(Use(name, run.profile_of(target, run.result)[:, P50] / bound, cash))
    return sorted(found, key=lambda use: (-use.cash_held_back, -use.full_periods, -np.nanmean(use.share)))


def weigh_limits(run: Subject) -> dict[str, float]:
    """By maximum that has a shadow price, the worthiest first: about what 1 % more of it in every period would add."""
    bounds = {name: run.flowsheet.targets[name].limits[-1].bound for name in run.shadow_prices}
    worths = {
        name: float(run.shadow_prices[name] @ np.nan_to_num(own, posinf=0.0)) / 100 for name, own in bounds.items()
    }
    return dict(sorted(((name, worth) for name, worth in worths.items() if worth > 0), key=lambda each: -each[1]))


def _worth_chart(run: Subject) -> Chart:
    figures = {}
    for name in dict.fromkeys([*weigh_limits(run), *run.shadow_prices]):
        unit = f"NPV for a unit more of {unit_of(run.flowsheet.targets[name])} ({run.money})"
        figures[name] = figure(
            [bars(run.periods, run.shadow_prices[name], name)], period_axis(run.problem.periods), unit
        )
    note = "An estimate: the relaxation's dual price, discounted. It holds for small changes, and ignores mining rules."
    return Chart("What a limit is worth", figures, note, wide=True)


def target_section(run: Subject) -> Section:
    names = list(dict.fromkeys([*at_risk(run), *run.flowsheet.targets]))
    parts: list[Part] = [_table(run, names, is_held) for is_held in run.scenario_sets if run.result.deviations]
    parts += [_chance_chart(run, names, is_held) for is_held in run.scenario_sets if names]
    if shares := {use.name: use.share for use in uses(run)}:
        note = f"In the middle {'searched ' * bool(run.result.holdout)}scenario."
        note += f" The bottleneck is where the most cash flows at {percent(FULL)} or more." * (not weigh_limits(run))
        parts.append(shares_by_period("Use of each maximum", shares, "Use", BLUE, note))
    parts += [_worth_chart(run)] if run.shadow_prices else []
    elsewhere = {target.name for node in run.products for target in node.targets}
    return Section("Targets", parts + [target_chart(run, name) for name in names if name not in elsewhere])


def target_chart(run: Subject, name: str) -> Chart:
    target, held = run.flowsheet.targets[name], run.result.holdout
    own, other = run.profile_of(target, run.result), run.profile_of(target, held) if held else None
    axis = {"tickformat": "~g"} if target.per else {"rangemode": "tozero"}
    return Chart(name, {"": fan(own, unit_of(target), target.limits, other, **axis)})


def _name_scenarios(run: Subject, is_held: bool) -> str:
    kind = "held-out " if is_held else "searched " * bool(run.result.holdout)
    return counted(run.scenario_sets[is_held].scenarios, f"{kind}scenario")


def _chance_chart(run: Subject, names: list[str], is_held: bool) -> Chart:
    chances = {name: detail_of(run.scenario_sets[is_held]).risks[name].chance for name in names}
    title, note = "Chance of missing each target" + ", held out" * is_held, f"Over {_name_scenarios(run, is_held)}."
    return shares_by_period(title, chances, "Chance", RED, note)


def _table(run: Subject, names: list[str], is_held: bool) -> Table:
    figures, prefix = run.scenario_sets[is_held], "holdout." * is_held
    misses = {(miss.name, miss.side): miss for miss in list_misses(run.flowsheet, figures)}

    def sides(name: str) -> Iterator[Text]:
        for side, size in figures.deviations[name].items():
            miss, key = misses.get((name, side)), f"{name}.{side}"
            if miss and miss.worst is not None:
                yield Figure(short(miss.size), f"{prefix}miss.{key}", miss.size)
            else:
                is_unfed = miss and name in names and run.flowsheet.targets[name].per
                unit = f" {miss.unit}, with no feed" if miss and is_unfed else ""
                yield [Figure(short(size), f"{prefix}deviations.{key}", size), unit]

    def largest(name: str) -> list[Text]:
        """A cell if the table has that column."""
        size = max((miss.worst or 0 for miss in misses.values() if miss.name == name), default=0)
        return [Figure(short(size), f"{prefix}worst.{name}", size) if size else ""] * has_ratios

    has_ratios = any(target.per for target in run.flowsheet.targets.values())
    rows: list[list[Text]] = []
    for name in names:
        target, risk, share = (
            run.flowsheet.targets[name],
            detail_of(figures).risks[name],
            miss_share(run, name, figures),
        )
        chance = Figure(percent(risk.ever), f"{prefix}chance.{name}", risk.ever)
        worst = f"{percent(risk.chance.max())} in period {risk.chance.argmax() + 1}" if risk.ever else ""
        cost = "hard" if target.is_hard else Figure(short(risk.cost), f"{prefix}cost.{name}", risk.cost)
        sizes = [*sides(name), *largest(name), percent(share, 1) if share else ""]
        rows.append([name, unit_of(target), chance, worst, *sizes, cost])
    rows += [
        [name, "", "", "", *sides(name), *largest(name), "", ""] for name in figures.deviations if name not in names
    ]
    header = ["Target", "Unit", "Chance of any miss", "Highest chance", "Under", "Over"]
    header += [*["Largest miss"] * has_ratios, "Of the limit", "Discounted penalty"]
    note = f"Over {_name_scenarios(run, is_held)}." + ("" if is_held else _explain_table(run))
    return Table("What could go wrong" + ", held out" * is_held, header, rows, note, words=2)


def _explain_table(run: Subject) -> str:
    note = " Under and over are means over them all, added up over the periods."
    if any(target.per for target in run.flowsheet.targets.values()):
        note = (
            " For an amount, under and over are means over them all, added up over the periods. For a grade or other"
            " ratio, they are how far it lies beyond its limit where it is missed, weighted by the feed,"
            " and the largest miss is that of its worst period and scenario."
        )
    if run.problem.has_shape_rules:
        note += f" Smoothing and sink rate count their charges, which cost {short(run.detail.shape_cost)} in all."
    if run.flowsheet.transport:
        note += " transport.unused is the capacity of the trips that stays empty."
    return note


def shares_by_period(title: str, shares: dict[str, Array], legend: str, shade: str, note: str) -> Chart:
    table = np.array(list(shares.values()))
    cells = {
        "type": "heatmap",
        "x": np.arange(1, table.shape[1] + 1),
        "y": list(shares),
        "z": table,
        "zmin": 0,
        "zmax": 1,
        "xgap": 1,
        "ygap": 3,
        "colorscale": [[0, "#F3F5F7"], [1e-6, faded(shade, 0.15)], [1, shade]],
        "colorbar": {"title": {"text": legend}, "tickformat": ".0%", "thickness": 12, "outlinewidth": 0},
        "hovertemplate": Markup("%{y}, period %{x}: %{z:.0%}<extra></extra>"),
        **({"texttemplate": Markup("%{z:.0%}"), "showscale": False} if table.shape[1] <= _MOST_LABELS else {}),
        "textfont": {"size": 11},
    }
    rows = {"title": "", "type": "category", "autorange": "reversed", "showgrid": False}
    size = {"height": max(150, 70 + 28 * len(shares)), "margin": {"t": 10}}
    return chart(title, [cells], period_axis(table.shape[1]), rows, note=note, wide=True, **size)
