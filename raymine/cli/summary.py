"""What `raymine check` prints: a problem as it was understood."""

from collections.abc import Iterator

import numpy as np

from raymine.analysis.diagnostics import Diagnostics
from raymine.cli.display import amount, show_pairs, show_table, warn
from raymine.jit import Array
from raymine.model.business import Stated
from raymine.model.expressions import Expression
from raymine.model.flowsheet import Flowsheet, Limit, Material, Node, Target
from raymine.model.problem import Mine, Problem
from raymine.model.supply import material_totals, years_of_feed
from raymine.model.template import make_template
from raymine.model.transport import Transport
from raymine.report.wording import counted
from raymine.valuation.ground import describe_bans
from raymine.valuation.shortfall import throughputs


def show_problem(problem: Problem, diagnostics: Diagnostics) -> None:
    flowsheet, held = problem.flowsheet, problem.held_out
    judged = "" if held is None else f" and {held.shape[1]:,} held out"
    scenarios = counted(problem.scenarios.shape[1], "scenario")
    print(f"{problem.name}: {counted(flowsheet.periods, 'period')}, {scenarios}{judged}")
    totals = material_totals(problem)
    for mine in problem.mines:
        held_out = f" ({mine.held_out} held out)" if mine.held_out else ""
        size = f"{counted(len(mine.row), 'block')}, {counted(mine.realisations, 'realisation')}"
        print(f"\nMine {mine.name}: {size}{held_out}")
        own = {number: kind for number, kind in enumerate(flowsheet.materials) if kind.mine == mine.name and kind.to}
        show_pairs([*mine.understood[:2], *_geometry(mine), *_listed("Columns", mine.understood[2:])], "  ")
        show_pairs(_listed("Materials", [(kind.name, _rule(kind)) for kind in own.values()]), "  ")
        show_pairs(_listed("Left out", describe_bans(problem, mine)), "  ")
        _show_amounts(problem, mine, own, totals)
    sections = {
        "Nodes": [(name, _node(node)) for name, node in flowsheet.nodes.items()],
        "Targets": [(name, _target(target)) for name, target in flowsheet.targets.items()],
        "Time and money": list(_business(flowsheet)),
        "Trains": list(_railway(flowsheet.transport)) if flowsheet.transport else [],
        "Feed, if all that may go there does": [
            (name, f"{amount(supply)} at {amount(rate)} a period is {supply / rate:,.1f} periods")
            for name, supply, rate in years_of_feed(problem, totals)
        ],
    }
    for title, rows in sections.items():
        if rows:
            print(f"\n{title}")
            show_pairs(rows, "  ")
    warn(f"Warning: {warning}" for warning in diagnostics.warnings)
    warn(diagnostics.conflicts)


def _listed(label: str, pairs: tuple[tuple[str, str], ...] | list[tuple[str, str]]) -> list[tuple[str, str]]:
    return [("" if at else f"{label:9}", f"{name}: {text}") for at, (name, text) in enumerate(pairs)]


def _geometry(mine: Mine) -> Iterator[tuple[str, str]]:
    if cells := mine.cells:
        rotated = f", its y axis at a bearing of {cells.rotation % 360:.6g} degrees" if cells.rotation else ""
        filled = f"{len(mine.row) / np.prod(cells.shape):.0%} of them blocks"
        yield (
            "Grid",
            "{} x {} x {} cells of {:g} x {:g} x {:g}, ".format(*cells.shape[::-1], *cells.size) + filled + rotated,
        )
        if mine.mining_width:
            template = make_template(mine.mining_width, cells.size)
            cover = f"{template.sum()} cells within {template.shape[1]} x {template.shape[0]}"
            yield "Width", f"{amount(mine.mining_width)}, a floor of {cover}"
    if rules := mine.phases:
        given = 0 if rules.design is None else len(np.unique(rules.design[rules.design > 0]))
        facts = [f"{given} given" if given else f"at most {rules.most}, to be designed"]
        if rules.benches_per_period is not None:
            facts.append(f"{_span(rules.benches_per_period)} benches a period")
        facts += ["a lead of {} to {} benches".format(*rules.lead)] if rules.lead else []
        yield "Phases", ", ".join(facts)
    if mine.hard_sink_rate is not None:
        yield "Sink rate", f"{_span(mine.hard_sink_rate)}, hard"
    if mine.parts:
        yield "", f"{len(mine.parts.block):,} rows are gathered into {len(mine.row):,} parents"
    if mine.position is not None:
        ends = zip("xyz", mine.position.min(axis=0), mine.position.max(axis=0), strict=True)
        what = "centres" if cells and not cells.indexed else "cell numbers"
        yield "Extent", ", ".join(f"{axis} {low:.9g} to {high:.9g}" for axis, low, high in ends) + f" ({what})"


def _show_amounts(problem: Problem, mine: Mine, materials: dict[int, Material], totals: list[Array]) -> None:
    """Totals are means over the realisations that are not held out."""
    flowsheet = problem.flowsheet
    amounts, material = (values[mine.blocks, : mine.searched] for values in (problem.amounts, problem.material))
    groups = {"all": (np.ones(material.shape, bool), np.einsum("bra->ra", amounts))}
    if len(materials) > 1:
        groups |= {f"{kind.name} ": (material == number, totals[number]) for number, kind in materials.items()}
    rows = []
    for label, (members, sums) in groups.items():
        counts = members.sum(axis=0)
        rows.append([f"  {label}", "blocks", amount(counts.mean()), _span(counts), "", ""])
        for index, name in enumerate(flowsheet.attributes):
            if counts.any() and len(values := amounts[:, :, index][members]) and (label == "all" or values.any()):
                mass = sums[:, flowsheet.mass].sum()
                grade = amount(sums[:, index].sum() / mass) if mass and index != flowsheet.mass else ""
                rows.append(["", name, amount(sums[:, index].mean()), _span(sums[:, index]), _span(values), grade])
    header = ["", "", "total", "over realisations", "in a block", f"per {flowsheet.attributes[flowsheet.mass]}"]
    shown = [at for at in range(len(header)) if at != 3 or mine.searched > 1]
    print()
    show_table([header[at] for at in shown], [[row[at] for at in shown] for row in rows], words=2)


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(map(amount, (values.min(), values.max()))))


def _rule(material: Material) -> str:
    how = f" by {material.clusters} clusters of {', '.join(material.by)}" if material.clusters else ""
    how += "".join(f", in {classes} classes of {name}" for name, classes in material.reacts_to)
    return f"to {', '.join(material.to)}{' by block' if material.by_block else how}"


def _node(node: Node) -> str:
    parts = [f"{stream.output or 'reclaimed'} to {', '.join(stream.to)}" for stream in node.streams]
    if node.pile:
        whole = " of whole blocks" * (node.streams[0].rule == "block")
        parts.insert(0, f"first-in-first-out stockpile{whole}" if node.pile.fifo else "blended stockpile")
    if node.overflow:
        parts.append(f"overflow to {node.overflow}")
    if not node.receives.all():
        parts.append(f"open in {node.receives.sum()} periods")
    return "; ".join(parts) or "keeps what it gets"


def _railway(transport: Transport) -> Iterator[tuple[str, str]]:
    yield "At the port", ", ".join(transport.port)
    for number, stop in enumerate(transport.stops):
        yield f"Loading at {stop}", ", ".join(name for name, own in transport.loading.items() if own.stop == number)
    for (name, places), hours, cost in zip(
        transport.paths.items(), transport.path_hours, transport.trip_cost.T, strict=True
    ):
        yield f"Path {name}", f"{', '.join(places)}: {amount(hours)} hours, at {_span(cost)} a trip"
    for name, capacity, hours in zip(transport.trains, transport.capacity, transport.hours.T, strict=True):
        yield f"Train {name}", f"takes {amount(capacity)}, and has {_span(hours)} hours"
    most = throughputs(transport)
    least = min(most, key=lambda each: each.mass)
    yield "All can carry", f"{_span(np.array([each.mass for each in most]))} a period, limited by {least.bottleneck}"


def _business(flowsheet: Flowsheet) -> Iterator[tuple[str, str]]:
    business = flowsheet.business
    if business.period_length is not None:
        yield "Periods", f"{_span(business.period_length)} years long, {amount(business.period_length.sum())} in all"
    if risk := flowsheet.risk:
        yield "Risk", f"a weight of {risk.weight:g} on the mean of the worst {100 * risk.tail:g} % of the scenarios"
    if business.initial_capital:
        yield "Initial capital", amount(business.initial_capital)
    if tax := business.tax:
        yield "Tax", f"{100 * tax.rate:g} %, with depreciation over {tax.depreciation:g} years"
    for name, own in business.investments.items():
        lasting = f"for {counted(own.lasts, 'period')}" if own.lasts < flowsheet.periods else "to the end"
        yield name, f"up to {own.most} at {_span(own.cost)}, serving after {counted(own.lead, 'period')} and {lasting}"
    yield from (
        (name, f"{' or '.join(mode.options)}, setting {', '.join(mode.parameters)}")
        for name, mode in business.modes.items()
    )
    for name, life in business.lives.items():
        costs = _stated(life.fixed_cost), _span(life.opening_cost), _span(life.closure_cost)
        yield f"Life of {name}", "{} a period, {} to open and {} to close".format(*costs)


def _stated(value: Stated) -> str:
    return f"what follows from {', '.join(value.names)}" if isinstance(value, Expression) else _span(value)


def _bound(limit: Limit) -> str:
    return _stated(limit.bound if limit.stated is None else limit.stated)


def _target(target: Target) -> str:
    return "; ".join(
        f"at {'least' if limit.side == 'under' else 'most'} {_bound(limit)}{' in all' * target.is_cumulative}, "
        + ("hard" if limit.penalty is None else f"penalty {_span(limit.penalty)}")
        for limit in target.limits
    )
