"""Targets and capacities: which are at risk, which hold production back, and each one against its limits."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from raymine.jit import Array
from raymine.report.charts import BLUE, RED, Chart, chart, faded, period_axis
from raymine.report.page import Figure, Part, Section, Table, Text
from raymine.report.profiles import fan
from raymine.report.subject import P50, Subject, detail_of, unit_of
from raymine.report.wording import percent, short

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
    """The targets that any scenario misses: hard ones first, then by their cost."""
    risks, held = run.detail.risks, run.result.holdout
    missed = [name for name, risk in risks.items() if risk.ever or (held and detail_of(held).risks[name].ever)]
    return sorted(missed, key=lambda name: (not run.sheet.targets[name].is_hard, -risks[name].cost, -risks[name].ever))


def miss_share(run: Subject, name: str) -> float | None:
    """The deviations as a share of the limits over all periods. A ratio's limits cannot be added up."""
    target = run.sheet.targets[name]
    sizes: dict[str, float] = {
        limit.side: np.abs(limit.bound[np.isfinite(limit.bound)]).sum() for limit in target.limits
    }
    missed = {side: size for side, size in run.result.deviations[name].items() if size}
    if target.per or not missed or not all(sizes[side] for side in missed):
        return None
    return float(sum(size / sizes[side] for side, size in missed.items()))


def uses(run: Subject) -> list[Use]:
    """Each maximum on a plain quantity. The bottleneck comes first: the most cash passes it while it is full."""
    found, wanted = [], {target.name for node in run.products for target in node.targets if target.limits[1:]}
    for name, target in (each for each in run.sheet.targets.items() if each[0] not in wanted):
        for limit in (limit for limit in target.limits if limit.side == "over" and not target.per):
            bound = np.where(np.isfinite(limit.bound) & (limit.bound > 0), limit.bound, np.nan)
            if not np.isnan(bound).all():
                cash = np.abs(run.mean(run.target_keys[name][0], "cash")) * run.sheet.discount
                found.append(Use(name, run.profile_of(target, run.result)[:, P50] / bound, cash))
    return sorted(found, key=lambda use: (-use.cash_held_back, -use.full_periods, -np.nanmean(use.share)))


def target_section(run: Subject) -> Section:
    names = list(dict.fromkeys([*at_risk(run), *run.sheet.targets]))
    parts: list[Part] = [_table(run, names)] if run.result.deviations else []
    if names:
        chances = {name: run.detail.risks[name].chance for name in names}
        parts.append(shares_by_period("Chance of missing each target", chances, "Chance", RED, ""))
    if shares := {use.name: use.share for use in uses(run)}:
        note = f"In the middle scenario. The bottleneck is where the most cash flows at {percent(FULL)} or more."
        parts.append(shares_by_period("Use of each maximum", shares, "Use", BLUE, note))
    elsewhere = {target.name for node in run.products for target in node.targets}
    return Section("Targets", parts + [target_chart(run, name) for name in names if name not in elsewhere])


def target_chart(run: Subject, name: str) -> Chart:
    target, held = run.sheet.targets[name], run.result.holdout
    own, other = run.profile_of(target, run.result), run.profile_of(target, held) if held else None
    axis = {"tickformat": "~g"} if target.per else {"rangemode": "tozero"}
    return Chart(name, {"": fan(own, unit_of(target), target.limits, other, **axis)})


def _table(run: Subject, names: list[str]) -> Table:
    held, deviations = run.result.holdout, run.result.deviations

    def sides(name: str) -> list[Text]:
        return [Figure(short(size), f"deviations.{name}.{side}", size) for side, size in deviations[name].items()]

    rows: list[list[Text]] = []
    for name in names:
        risk = run.detail.risks[name]
        chances = [Figure(percent(risk.ever), f"chance.{name}", risk.ever)]
        if held:
            ever = detail_of(held).risks[name].ever
            chances.append(Figure(percent(ever), f"holdout.chance.{name}", ever))
        worst = f"{percent(risk.chance.max())} in period {risk.chance.argmax() + 1}" if risk.ever else ""
        cost = "hard" if run.sheet.targets[name].is_hard else Figure(short(risk.cost), f"cost.{name}", risk.cost)
        share = miss_share(run, name)
        rows.append([name, *chances, worst, *sides(name), percent(share, 1) if share else "", cost])
    blanks = [""] * (3 if held else 2)
    rows += [[name, *blanks, *sides(name), "", ""] for name in deviations if name not in names]
    note = "Under and over are means, added up over the periods, in the units of what the target measures."
    if run.problem.has_shape_rules:
        note += f" Smoothing and sink rate count their charges, which cost {short(run.detail.shape_cost)} in all."
    if run.sheet.transport:
        note += " transport.unused is the capacity of the trips that stays empty."
    header = ["Target", "Chance of any miss", *["The same, held out"] * bool(held), "Highest chance"]
    return Table("What could go wrong", [*header, "Under", "Over", "Of the limit", "Discounted penalty"], rows, note)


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
