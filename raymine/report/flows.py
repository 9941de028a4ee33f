"""The flowsheet with its flows, and each plant's feed by source."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from raymine.jit import Array
from raymine.model.flowsheet import Node
from raymine.model.graph import events
from raymine.report.charts import BLUE, GREEN, GREY, ORANGE, PINK, Chart, Trace, bars, faded, figure, period_axis
from raymine.report.page import Part, Section, Table
from raymine.report.subject import Subject
from raymine.report.wording import short

_MOST_CHOICES = 100  # periods that get a diagram of their own
_TRACE = 1e-9  # a share of the largest flow that is only rounding


class Flow(NamedTuple):
    source: str
    to: str
    mass: Array  # [period] of arrival: the mean over scenarios
    past: str = ""  # the full node that it overflowed from


def flows_of(run: Subject) -> list[Flow]:
    """Every route. Overflow is drawn from where it set out, in proportion, so that a mill and its pile form no loop."""
    if run.mass is None:
        return _block_flows(run)
    flows = []
    for source in (*run.flowsheet.mines, *run.flowsheet.nodes):
        for to in run.flowsheet.destinations(source):
            delayed = np.diff(run.detail.in_transit.get((source, to), np.zeros(1)), prepend=0.0)
            flows.append(Flow(source, to, run.mean(source, f"out.{to}.{run.mass}") - delayed))
    for kind, name, _ in events(run.flowsheet):
        if kind == "arrive" and run.flowsheet.nodes[name].overflow:
            flows = _with_overflow(run, flows, run.flowsheet.nodes[name])
    return flows


def _with_overflow(run: Subject, flows: list[Flow], node: Node) -> list[Flow]:
    assert node.overflow
    fillers = {stream.node for each in run.flowsheet.nodes.values() for stream in each.streams if stream.rule == "fill"}
    is_direct = [flow.to == node.name and (bool(flow.past) or flow.source not in fillers) for flow in flows]
    feed = sum((flow.mass for flow, own in zip(flows, is_direct, strict=True) if own), np.zeros(len(run.periods)))
    share = np.divide(run.detail.overflow[node.name], feed, out=np.zeros_like(feed), where=feed > 0).clip(0, 1)
    parted = []
    for flow, own in zip(flows, is_direct, strict=True):
        kept = flow._replace(mass=flow.mass * (1 - share))
        parted += [kept, Flow(flow.source, node.overflow, flow.mass * share, node.name)] if own else [flow]
    return parted


def _block_flows(run: Subject) -> list[Flow]:
    problem, plan, flows = run.problem, run.result.plan, []
    for mine in problem.mines:
        for to in run.flowsheet.destinations(mine.name) if problem.by_block[mine.blocks].all() else ():
            is_sent = plan.destination[mine.blocks] == run.flowsheet.node_number[to]
            counts = np.bincount(plan.period[mine.blocks], is_sent, problem.periods)[: problem.periods]
            flows.append(Flow(mine.name, to, counts))
    return flows


def flow_section(run: Subject) -> Section:
    flows, unit = flows_of(run), run.mass or "blocks"
    if not flows:
        return Section("Flows", [])
    shades = {name: ORANGE if node.pile else GREY for name, node in run.flowsheet.nodes.items()}
    shades |= dict.fromkeys(run.flowsheet.mines, BLUE) | {node.name: GREEN for node in run.plants}
    views = {"All periods": [(flow, flow.mass.sum()) for flow in flows]}
    if 0 < len(ore := [(flow, flow.mass.sum()) for flow in flows if shades[flow.to] != GREY]) < len(flows):
        views["All periods, without dumps"] = ore
    if 1 < run.problem.periods <= _MOST_CHOICES:
        views |= {f"Period {period}": [(flow, flow.mass[period - 1]) for flow in flows] for period in run.periods}
    layout = {"height": 420, "margin": {"l": 8, "r": 8, "t": 16, "b": 16}}
    figures = {name: {"data": [_diagram(masses, shades, unit)], "layout": layout} for name, masses in views.items()}
    note = f"Mean {unit}. Mines are blue, stockpiles orange, plants green and dumps grey."
    note += " Pink is overflow from a full node." * any(flow.past for flow in flows)
    rows = [[flow.source, flow.to, flow.past, short(flow.mass.sum())] for flow in flows]
    table = Table("Every route", ["From", "To", "As overflow from", f"Mean {unit} in all"], rows, words=3, folded=True)
    parts: list[Part] = [Chart("The flowsheet", figures, note, wide=True)] if any(f.mass.any() for f in flows) else []
    inland = [node for node in run.plants if all(node is not product for product in run.products)]
    return Section("Flows", [*parts, table, *filter(None, (feed_chart(run, node, flows, unit) for node in inland))])


def _diagram(masses: list[tuple[Flow, float]], shades: dict[str, str], unit: str) -> Trace:
    least = _TRACE * max(abs(mass) for _, mass in masses)
    shown = [(flow, mass) for flow, mass in masses if mass > least]
    names = list(dict.fromkeys(name for flow, _ in shown for name in (flow.source, flow.to)))

    def passing(name: str) -> float:
        return max(sum(mass for flow, mass in shown if flow[end] == name) for end in (0, 1))

    return {
        "type": "sankey",
        "valueformat": ",.4~r",
        "valuesuffix": f" {unit}",
        "textfont": {"size": 13, "shadow": "none"},
        "node": {
            "label": [f"{name}: {short(passing(name))}" for name in names],
            "color": [shades[name] for name in names],
            "line": {"width": 0},
            "pad": 22,
            "thickness": 16,
            "hovertemplate": Markup("%{label}<extra></extra>"),
        },
        "link": {
            "source": [names.index(flow.source) for flow, _ in shown],
            "target": [names.index(flow.to) for flow, _ in shown],
            "value": [mass for _, mass in shown],
            "label": [f"overflow from {flow.past}" * bool(flow.past) for flow, _ in shown],
            "color": [faded(PINK, 0.6) if flow.past else faded(shades[flow.to], 0.28) for flow, _ in shown],
        },
    }


def feed_chart(run: Subject, node: Node, flows: list[Flow], unit: str) -> Chart | None:
    senders: dict[str, Array] = {}
    for flow in (flow for flow in flows if flow.to == node.name):
        senders[flow.source] = senders.get(flow.source, 0.0) + flow.mass
    origins = {f"{each.mine}: {each.name}": f"from.{each.mine}.{each.name}" for each in run.flowsheet.materials}
    mines = {name: f"from.{name}" for name in run.flowsheet.mines}
    views = {"By sender": senders}
    traced = {"By sender": unit}
    for amount in (unit, *run.minded(node)):
        for view, keys in [("By mine", mines)] * (len(mines) > 1) + [("By material", origins)]:
            title = view if amount == unit else f"{amount}, {view.lower()}"
            named = {name: f"{key}.{amount}" for name, key in (keys | {"opening stock": "from.opening"}).items()}
            views[title] = {
                name: run.mean(node.name, key) for name, key in named.items() if (node.name, key) in run.result.profiles
            }
            traced[title] = amount
    figures = {}
    for view, sources in views.items():
        fed = [(name, mass) for name, mass in sources.items() if mass.max() > _TRACE]
        traces = [bars(run.periods, mass, name, number) for number, (name, mass) in enumerate(fed)]
        if traces:
            axes = period_axis(run.problem.periods), f"Mean {run.label(traced[view])} per period"
            figures[view] = figure(traces, *axes, barmode="stack", showlegend=True)
    telling = dict(sorted(figures.items(), key=lambda view: len(view[1]["data"]) == 1))
    return Chart(f"Sources of {node.name}", telling) if telling else None
