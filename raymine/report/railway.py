"""The trains: their network, their trips, and how full they and their hours are."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from raymine.jit import Array
from raymine.model.transport import PORT, TRANSPORT, Transport, in_use
from raymine.report.charts import BLUE, GREEN, GREY, INK, Chart, Trace, bars, chart, faded, figure, line, period_axis
from raymine.report.page import Figure, Part, Section, Table, Text
from raymine.report.subject import Subject
from raymine.report.targets import shares_by_period
from raymine.report.wording import counted, percent, short
from raymine.valuation.rail import loading_room


class Traffic(NamedTuple):
    loads: Array  # [period, stop]: the mean mass
    taken: Array  # [period, train]: its part of that
    hours: Array  # [period, train]
    trains: dict[str, Array]  # [period]: the share of its hours that it works; NaN if it is not in use
    segments: dict[str, Array]  # the same of each capacity


def traffic_of(run: Subject) -> Traffic | None:
    transport = run.flowsheet.transport
    if not transport:
        return None
    trips, mass = run.result.plan.trips, run.flowsheet.attributes[run.flowsheet.mass]
    loads = np.column_stack([run.mean(TRANSPORT, f"from.{stop}.{mass}") for stop in transport.stops])
    taken = np.array([_taken(transport, trips, period, own) for period, own in enumerate(loads)])
    hours = trips @ transport.path_hours + taken / transport.loading_rate
    busy = dict(zip(transport.trains, _share(np.where(in_use(trips), hours, np.nan), transport.hours).T, strict=True))
    passed = _share(trips.sum(axis=1) @ transport.passes, transport.segment_capacity).T
    limited = {transport.segment_name(at): own for at, own in enumerate(passed) if not np.isnan(own).all()}
    return Traffic(loads, taken, hours, busy, limited)


def railway_section(run: Subject) -> Section:
    transport, traffic = run.flowsheet.transport, traffic_of(run)
    if not (transport and traffic):
        return Section("Trains", [])
    trips, mass, loads = run.result.plan.trips, run.flowsheet.attributes[run.flowsheet.mass], traffic.loads
    note = "Travelling and loading. Blank: not in use."
    parts: list[Part] = [
        _network(transport, trips, loads, mass),
        _trips(run, transport, trips),
        _loads(run, transport, trips, loads, mass),
        _fleet(transport, trips, traffic.taken, traffic.hours, mass),
        shares_by_period("Use of each train's hours", traffic.trains, "Use", BLUE, note),
    ]
    if traffic.segments:
        parts.append(shares_by_period("Use of each segment's capacity", traffic.segments, "Use", BLUE, ""))
    return Section("Trains", [*parts, _every_trip(run, transport, trips)], _lead(transport, trips, loads, mass))


def _share(used: Array, limit: Array) -> Array:
    return used / np.where(np.isfinite(limit) & (limit > 0), limit, np.nan)


def _taken(transport: Transport, trips: Array, period: int, loads: Array) -> Array:
    """[train]: one way to share a period's [stop] loads."""
    graph, room = nx.DiGraph(), loading_room(transport, trips)[period]
    graph.add_edges_from(("mines", ("stop", stop), {"capacity": load}) for stop, load in enumerate(loads))
    graph.add_edges_from(
        (("train", train), PORT, {"capacity": min(most, loads.sum())}) for train, most in enumerate(room)
    )
    for train, path in np.argwhere(trips[period]).tolist():
        graph.add_edges_from((("stop", stop), (train, path)) for stop in np.flatnonzero(transport.calls[path]).tolist())
        graph.add_edge((train, path), ("train", train), capacity=trips[period, train, path] * transport.capacity[train])
    flows = nx.maximum_flow(graph, "mines", PORT, flow_func=nx.flow.edmonds_karp)[1]
    return np.array([flows["train", train][PORT] for train in range(len(room))])


def _lead(transport: Transport, trips: Array, loads: Array, mass: str) -> Text:
    if not trips.any():
        return "No train runs."
    used, count = int(trips.any(axis=(0, 2)).sum()), int(trips.sum())
    full = percent(min(loads.sum() / (trips.sum(axis=2) @ transport.capacity).sum(), 1.0), 1)
    carried = Figure(short(loads.sum()), f"{TRANSPORT}.{mass}", loads.sum())
    start = f"The plan uses {used} of {counted(len(transport.trains), 'train')}, to carry "
    return [start, carried, f" {mass} to the port in {counted(count, 'trip')} that are {full} full."]


def _network(transport: Transport, trips: Array, loads: Array, mass: str) -> Chart:
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        (*ends, hours) for ends, hours in zip(transport.segments, transport.segment_hours, strict=True)
    )
    graph = graph.subgraph(nx.node_connected_component(graph, PORT))
    at = {place: complex(*point) for place, point in nx.kamada_kawai_layout(graph).items()}
    inland = complex(np.mean([point for place, point in at.items() if place != PORT])) - at[PORT]
    at = {place: (point - at[PORT]) / (inland or 1.0) for place, point in at.items()}  # the port lies to the left

    def labelled(places: list[complex], texts: list[str], **style: object) -> Trace:
        points = {"x": np.real(places), "y": np.imag(places), "text": texts}
        return {**points, "hoverinfo": "text", "cliponaxis": False, "showlegend": False, **style}

    passes, traces, middles, texts = trips.sum(axis=(0, 1)) @ transport.passes, [], [], []
    for ends, hours, count in zip(transport.segments, transport.segment_hours, passes, strict=True):
        if ends[0] in at:
            points = np.array([at[place] for place in ends])
            style = {"width": 2 + 12 * count / passes.max()} if count else {"width": 1.5, "dash": "dot"}
            drawn = line(points.real, points.imag, "", faded(BLUE, 0.28) if count else GREY, **style)
            traces.append(drawn | {"hoverinfo": "skip", "showlegend": False})
            middles.append(points.mean())
            texts.append(f"{hours:g} h, " + (f"{count:,.0f} pass{'es' * int(count > 1)}" if count else "unused"))
    traces.append(labelled(middles, texts, mode="text", textfont={"color": INK, "size": 12}))
    loaded = dict(zip(transport.stops, loads.sum(axis=0), strict=True))
    names = [f"{place}: {short(loaded[place])}" if place in loaded else place for place in at]
    shades = [GREEN if place == PORT else BLUE if place in loaded else GREY for place in at]
    marker = {"color": shades, "size": [10 if shade == GREY else 20 for shade in shades], "opacity": 1}
    sides = ["bottom center" if point.imag < -1e-3 else "top center" for point in at.values()]
    traces.append(labelled(list(at.values()), names, mode="markers+text", marker=marker, textposition=sides))
    hidden = {"title": "", "visible": False}
    note = f"Over all periods, with the {mass} loaded at each place. Lengths follow the hours: this is no map."
    return chart("The network", traces, hidden, hidden, note=note, margin={"l": 40, "r": 60, "t": 30, "b": 30})


def _trips(run: Subject, transport: Transport, trips: Array) -> Chart:
    def stacked(table: Array, names: list[str]) -> dict[str, object]:
        shown = [(number, name) for number, name in enumerate(names) if table[:, number].any()]
        traces = [bars(run.periods, table[:, number], name, number) for number, name in shown]
        return figure(traces, period_axis(len(table)), "Trips per period", barmode="stack", showlegend=True)

    paths = list(transport.paths)
    views = {"By path": stacked(trips.sum(axis=1), paths), "By train": stacked(trips.sum(axis=2), [*transport.trains])}
    views |= {
        f"{name}, by path": stacked(trips[:, at], paths)
        for at, name in enumerate(transport.trains)
        if trips[:, at].any()
    }
    return Chart("Trips", views)


def _loads(run: Subject, transport: Transport, trips: Array, loads: Array, mass: str) -> Chart:
    traces = [bars(run.periods, loads[:, at], f"From {stop}", at) for at, stop in enumerate(transport.stops)]
    room = {"symbol": "line-ew", "size": 34, "line": {"color": INK, "width": 2}}
    capacity = trips.sum(axis=2) @ transport.capacity
    traces.append({"x": run.periods, "y": capacity, "name": "Capacity of the trips", "mode": "markers", "marker": room})
    axes = period_axis(len(loads)), f"Mean {mass} per period"
    return chart("Carried to the port", traces, *axes, barmode="stack", showlegend=True, wide=True)


def _fleet(transport: Transport, trips: Array, taken: Array, hours: Array, mass: str) -> Table:
    rows: list[list[Text]] = []
    for train, (name, used) in enumerate(zip(transport.trains, in_use(trips).T, strict=True)):
        count, carried = int(trips[:, train].sum()), taken[:, train].sum()
        rows.append([name, f"from period {used.argmax() + 1}" if count else "not needed"])
        rows[-1].append(Figure(f"{count:,}", f"trips.{name}", count))
        available = transport.hours[used, train].sum()
        full = percent(carried / (count * transport.capacity[train]), 1) if count else ""
        rows[-1] += [
            short(carried) * bool(count),
            full,
            percent(hours[:, train].sum() / available) if available else "",
        ]
    header = ["Train", "In use", "Trips", f"Mean {mass}", "Of its capacity", "Of its hours in use"]
    note = "Trains that call at one place could share its load in other ways, at the same cost." * (len(rows) > 1)
    return Table("The fleet", header, rows, note, words=2)


def _every_trip(run: Subject, transport: Transport, trips: Array) -> Table:
    rows = [
        [train, path, ", ".join(places), *map(str, trips[:, one, other])]
        for one, train in enumerate(transport.trains)
        for other, (path, places) in enumerate(transport.paths.items())
        if trips[:, one, other].any()
    ]
    return Table("Trips by period", ["Train", "Path", "Via", *map(str, run.periods)], rows, words=3, folded=True)
