"""The report's first screen: what the plan earns, how sure that is, and what holds it back."""

from collections.abc import Iterator

import numpy as np

from raymine.jit import Array
from raymine.model.result import Figures
from raymine.report.charts import BLUE, ORANGE, Chart, Trace, chart, line
from raymine.report.decisions import describe_strategy
from raymine.report.mineability import describe_slivers
from raymine.report.page import Figure, Notes, Part, Section, Text, Tile
from raymine.report.profiles import npv_chart
from raymine.report.railway import traffic_of
from raymine.report.subject import Subject, detail_of
from raymine.report.targets import FULL, Use, at_risk, miss_share, uses, weigh_limits
from raymine.report.wording import MONEY, counted, percent, short, spell_rates, spell_years
from raymine.valuation.caveats import list_caveats
from raymine.valuation.ground import find_walls
from raymine.valuation.shortfall import shortfalls

_MOST_VIOLATIONS = 12
_MOST_POINTS = 201


def answer_section(run: Subject) -> Section:
    result = run.result
    parts: list[Part] = [_npv(run), _gap(run), _held_out(run), _risk(run), _bottleneck(run)]
    if result.payback and run.flowsheet.business.has_finances:
        parts.insert(1, _returns(run))
    if result.risk and result.cvar is not None:
        parts.insert(1, _cvar(run, result.cvar, result.risk.tail))
    if decisions := list(describe_strategy(run.flowsheet)):
        parts.append(Notes("The decisions", decisions))
    if caveats := _list_all_caveats(run):
        parts.append(Notes("What these figures rest on", caveats, is_warning=True))
    for title, figures in (("The plan is not feasible", result), ("It fails on held-out scenarios", result.holdout)):
        if figures and not figures.feasible:
            parts.append(_violations(title, figures))
            break
    parts.append(npv_chart(run))
    if result.scenarios > 1:
        column = int(run.only_costs and not np.ptp(result.outcomes[:, 0]))  # then all risk lies in the penalties
        traces = [distribution(result.outcomes[:, column], counted(result.scenarios, "scenario"), BLUE)]
        if held := result.holdout:
            traces.append(distribution(held.outcomes[:, column], f"{held.scenarios:,} held out", ORANGE))
        parts.append(distribution_chart(traces, is_objective=column == 1, money=run.money))
    return Section("The answer", parts, [*_lead(run), *_list_held_out_facts(run), *describe_slivers(run)])


def distribution(npv: Array, name: str, shade: str) -> Trace:
    shares = np.linspace(0, 1, min(len(npv), _MOST_POINTS))
    return line(np.quantile(npv, shares), shares, name, shade, markers=len(npv) <= 60)


def distribution_chart(traces: list[Trace], is_objective: bool = False, money: str = MONEY) -> Chart:
    share = {"title": "Scenarios that earn less (%)", "tickformat": ".0%", "hoverformat": ".0%"}
    note = "The steeper the line, the surer the value."
    name, axis = ("the objective", "Objective") if is_objective else ("NPV", "NPV")
    return chart(f"How {name} is spread", traces, f"{axis} ({money})", share, note=note, showlegend=True)


def _money(key: str, value: float) -> Figure:
    return Figure(short(value), key, value)


def _lead(run: Subject) -> list[str | Figure]:
    result = run.result
    mined = result.plan.period[result.plan.period < run.problem.periods]
    doing = f"mines {counted(len(mined), 'block')} up to period {mined.max() + 1}" if len(mined) else "mines nothing"
    state = "keeps every slope and hard limit" if result.feasible else "breaks a slope or a hard limit"
    if result.feasible and (walls := find_walls(run.problem, result.plan.period)):
        height = short(max(wall.height for own in walls.values() for wall in own))
        state = f"keeps every hard limit, but leaves vertical walls up to {height} high at the model's edge"
    penalty, objective = _money("penalty", result.penalty), _money("objective", result.objective)
    less: list[str | Figure] = [": NPV less ", penalty, " of penalties"] if result.penalty else []
    if risk := run.flowsheet.aversion:
        less = [
            f": {percent(1 - risk.weight)} of the mean and {percent(risk.weight)} of the CVaR, both after penalties"
        ]
    costs = " There are costs and no revenue, so nearer to 0 is better." * run.only_costs
    return [f"The plan {doing} and {state}. Its objective is ", objective, *less, ".", costs]


def _list_held_out_facts(run: Subject) -> Iterator[str]:
    if held := run.result.holdout:
        if run.result.feasible and not held.feasible:
            yield " On held-out scenarios it breaks hard limits."
        yield " All figures and charts are of the searched scenarios, unless they are marked as held out."


def _range(figures: Figures, prefix: str) -> list[str | Figure]:
    p10, p50, p90 = (_money(f"{prefix}npv.{name}", getattr(figures.npv, name)) for name in ("p10", "p50", "p90"))
    if figures.scenarios == 1:
        return ["One scenario, so no range."]
    if figures.npv.mean < 0 and not np.ptp(figures.outcomes[:, 0]):
        return [f"The same in all {figures.scenarios:,} scenarios."]
    count = Figure(f"{figures.scenarios:,}", f"{prefix}scenarios", figures.scenarios)
    return ["P10\xa0", p10, ", P50\xa0", p50, ", P90\xa0", p90, " over ", count, "\xa0scenarios."]


def _npv(run: Subject) -> Tile:
    result = run.result
    label = ("Mean NPV" if result.scenarios > 1 else "NPV") + " of costs" * run.only_costs
    label += ", not feasible" * (not result.feasible)
    value, caveat = _money("npv.mean", result.npv.mean), _gravest_caveat(run, result)
    return Tile(label, value, _range(result, ""), "main" if result.feasible else "warning", caveat)


def _cvar(run: Subject, cvar: float, tail: float) -> Tile:
    detail: list[str | Figure] = [f"The mean NPV, less penalties, in the worst {percent(tail)} of the scenarios."]
    if run.result.holdout and (held := run.result.holdout.cvar) is not None:
        detail = [*detail, " Held out: ", _money("holdout.cvar", held), "."]
    return Tile("CVaR", _money("cvar", cvar), detail)


def _returns(run: Subject) -> Tile:
    result = run.result
    (low, rate, high), (soonest, years, latest) = spell_rates(result.irr), spell_years(result.payback)
    detail = f"P10\xa0{low}, P90\xa0{high}. " * bool(result.irr and result.scenarios > 1)
    detail += "The cash flow has several rates of return. " * (not result.irr)
    detail += f"Payback: {years}" + f" (P10\xa0{soonest}, P90\xa0{latest})" * (soonest != latest) + "."
    value = Figure(rate, "irr.p50", result.irr.p50) if result.irr and result.irr.p50 is not None else "None"
    caveat = "The plan does not repay its capital at the discount rate." * (result.npv.mean < 0)
    return Tile("IRR" + ", P50" * (result.scenarios > 1), value, detail, "warning" if caveat else "plain", caveat)


def _gravest_caveat(run: Subject, figures: Figures) -> str:
    return next(iter(list_caveats(run.flowsheet, figures, short, most=1)), "")


def _list_all_caveats(run: Subject) -> list[str]:
    """Nothing if the tiles say it all."""
    found = {is_held: list_caveats(run.flowsheet, own, short) for is_held, own in run.scenario_sets.items()}
    if all(" ".join(found[is_held]) == _gravest_caveat(run, own) for is_held, own in run.scenario_sets.items()):
        return []
    labels = {False: "Searched. " * (len(found) > 1), True: "Held out. "}
    return [labels[is_held] + caveat for is_held, caveats in found.items() for caveat in caveats]


def _gap(run: Subject) -> Tile:
    result, label = run.result, "Gap to the bound"
    if result.gap is None or result.bound is None:
        why = "The plan was valued, not searched." if result.method == "evaluate" else "A better plan may exist."
        return Tile(label, "Not proven", why)
    detail: Text = ["No plan's objective can exceed ", _money("bound", result.bound), " on these scenarios."]
    if run.only_costs:
        detail = ["No plan costs less, with its penalties: the bound is ", _money("bound", result.bound), "."]
    return Tile(label, Figure(percent(result.gap, 2), "gap", result.gap), detail)


def _held_out(run: Subject) -> Tile:
    if not (held := run.result.holdout):
        return Tile("Held-out NPV", "None held out", "No unseen realisation has tested this plan.")
    detail: Text = [*_range(held, "holdout."), " Objective ", _money("holdout.objective", held.objective), "."]
    label, caveat = "Held-out NPV" + ", not feasible" * (not held.feasible), _gravest_caveat(run, held)
    return Tile(label, _money("holdout.npv.mean", held.npv.mean), detail, "warning" if caveat else "plain", caveat)


def _risk(run: Subject) -> Tile:
    if not (names := at_risk(run)):
        why = "Every scenario meets them all." if run.flowsheet.targets else "None is set."
        return Tile("Most at risk", "No target", why)
    name, held = names[0], run.result.holdout
    risk, share = run.detail.risks[name], miss_share(run, name, run.result)
    facts = ["Missed" + f" in {percent(risk.ever)} of scenarios" * (run.result.scenarios > 1 or bool(held))]
    if held:
        facts[0] += f" ({percent(detail_of(held).risks[name].ever)} held out)"
    if share:
        facts.append(f"by {percent(share, 1)} overall")
    if risk.cost:
        facts.append(f"at a cost of {short(risk.cost)}")
    if held and (cost := detail_of(held).risks[name].cost):
        facts[-1] += f" ({short(cost)} held out)" if risk.cost else f", at a cost of {short(cost)} held out"
    others = f" Next: {', '.join(names[1:3])}." if names[1:] else ""
    return Tile("Most at risk", name, f"{', '.join(facts)}.{others}", "warning")


def _bottleneck(run: Subject) -> Tile:
    if lacking := shortfalls(run.flowsheet, run.result):
        amount = short(sum(each.demand - each.delivered for each in lacking))
        cause = max(lacking, key=lambda each: each.demand - each.delivered).most.bottleneck.replace("`", "")
        detail = f"The port is {amount} short over {counted(len(lacking), 'period')}, for {cause}."
        return Tile("Bottleneck", "The trains", detail, "warning")
    if (worths := weigh_limits(run)) and not run.flowsheet.transport:
        (name, worth), *others = worths.items()
        detail = f"1\xa0% more of it is worth about {short(worth)}, as an estimate."
        return Tile("Bottleneck", name, detail + "".join(f" Next: {name}, {short(own)}." for name, own in others[:1]))
    found = uses(run)
    if traffic := traffic_of(run):
        shares = {f"Hours of {name}": own for name, own in traffic.trains.items()} | traffic.segments
        found += [Use(name, own, np.zeros_like(own)) for name, own in shares.items() if not np.isnan(own).all()]
        found.sort(key=lambda use: -use.full_periods)
    if not found:
        return Tile("Bottleneck", "None", "No maximum limits production.")
    if not found[0].full_periods:
        nearest = max(found, key=lambda use: np.nanmax(use.share))
        return Tile("Bottleneck", "None", f"The nearest is {nearest.name}, at {percent(np.nanmax(nearest.share))}.")
    detail = f"At least {percent(FULL)} full in {found[0].full_periods} of {counted(run.problem.periods, 'period')}."
    detail += "".join(f" Next: {use.name}, in {use.full_periods}." for use in found[1:2] if use.full_periods)
    return Tile("Bottleneck", found[0].name, detail)


def _violations(title: str, figures: Figures) -> Notes:
    more = len(figures.violations) - _MOST_VIOLATIONS
    rest = [f"{more} more are listed in summary.json."] * (more > 0)
    return Notes(title, [*figures.violations[:_MOST_VIOLATIONS], *rest], is_warning=True)
