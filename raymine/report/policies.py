"""Destination policies by period, as cut-off grades where they read that way."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from raymine.jit import Array
from raymine.model.clusters import group_starts
from raymine.model.flowsheet import Material
from raymine.report.charts import GREY, Chart, Trace, bars, chart, period_axis
from raymine.report.page import Part, Section, Table
from raymine.report.subject import Subject

_MOST_LABELS = 30


class Band(NamedTuple):
    """Neighbouring clusters, in the order of their centres, that go to one node in a period."""

    period: int  # from 1
    node: int
    first: int
    last: int


def policy_section(run: Subject) -> Section:
    plan, charts, tables = run.result.plan, list[Part](), list[Part]()
    starts = group_starts(run.problem, plan.clusters)
    for number, (centres, _) in plan.clusters.items():
        material, order = run.flowsheet.materials[number], np.lexsort(centres.T[::-1])
        groups, title = starts[number] + order, f"{material.mine}: {material.name}"
        bands = _bands(plan.policy[:, groups])
        if len(material.by) == 1 and len(centres) > 1:
            edges = _edges(centres[order, 0])
            charts.append(_cut_off_chart(run, title, material, bands, edges))
            tables.append(_cut_off_table(run, title, material, bands, edges))
        else:
            charts.append(_cluster_chart(run, title, material, bands, centres[order]))
    lead = (
        "Where each material goes: the rule of policy.csv, which is the same in every scenario. "
        "It also covers grades that the plan does not expect to meet in a period."
    )
    return Section("Destinations", charts + tables, lead)


def list_cut_offs(run: Subject) -> Iterator[tuple[Material, int, str, float, float]]:
    """For materials with one `by` value: each period's destinations, with their grades. Open ends are infinite."""
    plan, nodes = run.result.plan, list(run.flowsheet.nodes)
    for number, (centres, _) in plan.clusters.items():
        material, order = run.flowsheet.materials[number], np.argsort(centres[:, 0])
        edges = [-np.inf, *(centres[order[1:], 0] + centres[order[:-1], 0]) / 2, np.inf]
        bands = _bands(plan.policy[:, group_starts(run.problem, plan.clusters)[number] + order])
        for band in bands if len(material.by) == 1 else ():
            yield material, band.period, nodes[band.node], edges[band.first], edges[band.last + 1]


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


def _cut_off_chart(run: Subject, title: str, material: Material, bands: list[Band], edges: Array) -> Chart:
    traces = _band_traces(run, bands, edges, [_span(band, edges) for band in bands])
    axis = {"title": f"{material.by[0]} (block file units)", "tickformat": "~g"}
    note = "Each change of colour is a cut-off grade."
    periods = period_axis(run.problem.periods)
    return chart(f"Cut-off grades, {title}", traces, periods, axis, note=note, barmode="overlay", showlegend=True)


def _cut_off_table(run: Subject, title: str, material: Material, bands: list[Band], edges: Array) -> Table:
    rows = []
    for period, group in groupby(bands, key=lambda band: band.period):
        own = list(group)
        spans = [
            [_span(band, edges) for band in own if band.node == run.flowsheet.node_number[to]] for to in material.to
        ]
        rows.append([str(period), *map("; ".join, spans)])
    header = ["Period", *material.to]
    return Table(f"Cut-off grades of {title}, in {material.by[0]}", header, rows, words=len(header), folded=True)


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
