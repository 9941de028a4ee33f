"""Destination policies by period, as cut-off grades where they read that way."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from raymine.jit import Array
from raymine.model.flowsheet import Material, Reaction
from raymine.model.price_classes import list_classes, list_limit_columns, list_policy_groups
from raymine.report.charts import GREY, Chart, Trace, bars, chart, period_axis
from raymine.report.page import Part, Section, Table
from raymine.report.subject import Subject

_MOST_LABELS = 30
_MOST_OPEN_ROWS = 40  # a longer table of cut-offs is folded


class Band(NamedTuple):
    """Neighbouring clusters, in the order of their centres, that go to one node in a period."""

    period: int  # from 1
    node: int
    first: int
    last: int


class Policy(NamedTuple):
    """A material's rule, or with `reacts_to` its rule for one class of price."""

    material: Material
    title: str
    centres: Array  # [cluster, by], in rising order
    bands: list[Band]
    conditions: list[str]  # by period, the prices at which it holds; each is empty without `reacts_to`


def _list_policies(run: Subject) -> Iterator[Policy]:
    plan, limits = run.result.plan, dict(list_limit_columns(run.flowsheet))
    for number, (centres, _) in plan.clusters.items():
        material, order = run.flowsheet.materials[number], np.lexsort(centres.T[::-1])
        for classes, groups in zip(
            list_classes(material), list_policy_groups(run.problem, plan.clusters, number), strict=True
        ):
            own = list(zip(material.reacts_to, classes.tolist(), strict=True))
            title = f"{material.mine}: {material.name}" + "".join(f", {_name_class(*each)}" for each in own)
            conditions = [
                " and ".join(_spell_class(reaction.parameter, at, row[limits[reaction]]) for reaction, at in own)
                for row in plan.class_limits
            ]
            yield Policy(material, title, centres[order], _bands(plan.policy[:, groups[order]]), conditions)


def _name_class(reaction: Reaction, number: int) -> str:
    names = {2: ("low", "high"), 3: ("low", "middling", "high")}.get(reaction.classes)
    return (
        f"at a {names[number]} {reaction.parameter}"
        if names
        else f"{reaction.parameter} in class {number + 1} of {reaction.classes}"
    )


def _spell_class(parameter: str, number: int, limits: Array) -> str:
    ends = [f"above {each:,.6g}" for each in limits[:number][-1:]] + [
        f"up to {each:,.6g}" for each in limits[number:][:1]
    ]
    return f"{parameter} {', '.join(ends)}"


def policy_section(run: Subject) -> Section:
    charts, tables = list[Part](), list[Part]()
    policies = list(_list_policies(run))
    for policy in policies:
        if len(policy.material.by) == 1 and len(policy.centres) > 1:
            edges = _edges(policy.centres[:, 0])
            shown = _find_cut_off_range([own.bands for own in policies if own.material is policy.material], edges)
            charts.append(_cut_off_chart(run, policy, edges, shown))
            tables.append(_cut_off_table(run, policy, edges))
            continue
        charts.append(_cluster_chart(run, policy.title, policy.material, policy.bands, policy.centres))
        if policy.material.reacts_to:
            rows = [[str(period), condition] for period, condition in enumerate(policy.conditions, 1)]
            tables.append(
                Table(f"When the policy of {policy.title} holds", ["Period", "When"], rows, words=2, folded=True)
            )
    scope = "which follows the period's price" if run.flowsheet.reactions else "which is the same in every scenario"
    lead = (
        f"Where each material goes: the rule of policy.csv, {scope}. "
        "It also covers grades that the plan does not expect to meet in a period."
    )
    return Section("Destinations", charts + tables, lead)


def list_cut_offs(run: Subject) -> Iterator[tuple[Material, int, str, float, float, str]]:
    """For materials with one `by` value: each period's destinations, with their grades and any condition on the price.

    Open ends are infinite.
    """
    nodes = list(run.flowsheet.nodes)
    for material, _, centres, bands, conditions in _list_policies(run):
        edges = [-np.inf, *(centres[1:, 0] + centres[:-1, 0]) / 2, np.inf]
        for period, node, first, last in bands if len(material.by) == 1 else ():
            yield material, period, nodes[node], edges[first], edges[last + 1], conditions[period - 1]


def _find_cut_off_range(policies: list[list[Band]], edges: Array) -> list[float]:
    """The grades to draw: a little beyond the cut-offs, since a rich tail of clusters would squeeze them together."""
    cut_offs = edges[[band.first for bands in policies for band in bands if band.first] or [0, -1]]
    margin = 0.3 * (np.ptp(cut_offs) or abs(cut_offs[0]) or np.ptp(edges))
    return [float(max(cut_offs.min() - margin, edges[0])), float(min(cut_offs.max() + margin, edges[-1]))]


def _edges(centres: Array) -> Array:
    """[cluster + 1]. A block belongs to the nearest centre, so clusters part halfway. The ends are only for drawing."""
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])


def _bands(policy: Array) -> list[Band]:
    """`policy` is [period, cluster]."""
    bands = []
    for period, nodes in enumerate(policy.tolist(), 1):
        for node, members in groupby(range(len(nodes)), key=nodes.__getitem__):
            clusters = list(members)
            bands.append(Band(period, node, clusters[0], clusters[-1]))
    return bands


def _band_traces(run: Subject, bands: list[Band], edges: Array, labels: list[str]) -> list[Trace]:
    """Each node has one colour in all the charts, and dumps are grey."""
    nodes, traces = list(run.flowsheet.nodes.values()), []
    plants = {node.name for node in run.plants}
    sent_to = {name for material in run.flowsheet.materials if material.clusters for name in material.to}
    coloured = [node.name for node in nodes if node.name in sent_to and (node.pile or node.name in plants)]
    for number in sorted({band.node for band in bands}):
        own = [at for at, band in enumerate(bands) if band.node == number]
        period, _, first, last = np.array([bands[at] for at in own]).T
        name = nodes[number].name
        trace = bars(period, edges[last + 1] - edges[first], name, coloured.index(name) if name in coloured else 0)
        if name not in coloured:
            trace["marker"] = {"color": GREY, "opacity": 0.5}
        hover = {"hovertext": [labels[at] for at in own], "hovertemplate": Markup("Period %{x}: %{hovertext}")}
        traces.append(trace | hover | {"base": edges[first], "width": 0.92})
    return traces


def _span(band: Band, edges: Array) -> str:
    low, high = f"{edges[band.first]:.4g}", f"{edges[band.last + 1]:.4g}"
    is_lowest, is_highest = band.first == 0, band.last == len(edges) - 2
    return (
        "all"
        if is_lowest and is_highest
        else f"below {high}"
        if is_lowest
        else f"from {low}"
        if is_highest
        else f"{low} to {high}"
    )


def _cut_off_chart(run: Subject, policy: Policy, edges: Array, shown: list[float]) -> Chart:
    material, title, _, bands, _ = policy
    traces = _band_traces(run, bands, edges, [_span(band, edges) for band in bands])
    axis = {"title": f"{material.by[0]} (block file units)", "tickformat": "~g", "range": shown}
    note = "Each change of colour is a cut-off grade."
    periods = period_axis(run.problem.periods)
    return chart(f"Cut-off grades, {title}", traces, periods, axis, note=note, barmode="overlay", showlegend=True)


def _cut_off_table(run: Subject, policy: Policy, edges: Array) -> Table:
    (material, title, _, bands, conditions), rows = policy, []
    reacts = bool(material.reacts_to)
    for period, group in groupby(bands, key=lambda band: band.period):
        own = list(group)
        spans = [
            [_span(band, edges) for band in own if band.node == run.flowsheet.node_number[to]] for to in material.to
        ]
        rows.append([str(period), *[conditions[period - 1]] * reacts, *map("; ".join, spans)])
    header = ["Period", *["When"] * reacts, *material.to]
    return Table(
        f"Cut-off grades of {title}, in {material.by[0]}",
        header,
        rows,
        words=len(header),
        folded=len(rows) > _MOST_OPEN_ROWS,
    )


def _cluster_chart(run: Subject, title: str, material: Material, bands: list[Band], centres: Array) -> Chart:
    names = [", ".join(f"{value:.3g}" for value in centre) for centre in centres]
    labels = [" to ".join(dict.fromkeys([f"({names[band.first]})", f"({names[band.last]})"])) for band in bands]
    traces = _band_traces(run, bands, np.arange(len(centres) + 1) - 0.5, labels)
    ticks = range(0, len(names), -(-len(names) // _MOST_LABELS))
    axis = {"title": f"Cluster centre ({', '.join(material.by)})", "showgrid": False, "zeroline": False}
    ticked = {**axis, "tickvals": ticks, "ticktext": [names[tick] for tick in ticks], "tickfont": {"size": 10}}
    height = max(310, 90 + 13 * len(ticks))
    periods = period_axis(run.problem.periods)
    return chart(f"Policy, {title}", traces, periods, ticked, barmode="overlay", showlegend=True, height=height)
