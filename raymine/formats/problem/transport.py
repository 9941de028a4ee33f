"""A problem file's `transport` section to a `Transport`."""

from itertools import combinations, pairwise, permutations
from typing import Any

import networkx as nx
import numpy as np

from raymine.errors import Faults, listed, suggest
from raymine.formats.document import YamlLocation
from raymine.formats.problem.by_period import by_period
from raymine.jit import Array
from raymine.model import schema
from raymine.model.flowsheet import Flowsheet
from raymine.model.transport import MOST_STOPS, PORT, TRANSPORT, Loading, Transport

_MOST_CALLS = 3  # stops that a round trip from the graph sets out to call at


def read_transport(spec: schema.Transport, root: YamlLocation, flowsheet: Flowsheet) -> Transport:
    """It raises one error for all the faults that it can find."""
    return _Reader(spec, root, flowsheet).read()


class _Reader:
    def __init__(self, spec: schema.Transport, root: YamlLocation, flowsheet: Flowsheet) -> None:
        self.spec, self.root, self.spot, self.flowsheet, self.faults = (
            spec,
            root,
            root / "transport",
            flowsheet,
            Faults(),
        )
        self.network = nx.Graph()

    def refuse(self, spot: YamlLocation, message: str) -> None:
        self.faults.add(spot.error(message))

    def series(self, value: Any, spot: YamlLocation, allow: float | None = None) -> Array:
        with self.faults.noted():
            return by_period(value, self.flowsheet.periods, spot, least=0, allow=allow)
        return np.zeros(self.flowsheet.periods)

    def counts(self, value: Any, spot: YamlLocation, allow: float | None = None) -> Array:
        values = self.series(value, spot, allow)
        if (values != np.floor(values)).any():
            self.refuse(spot, "counts trips. Give a whole number.")
        return values

    def read(self) -> Transport:
        spec, spot = self.spec, self.spot
        capacities = self.segments()
        places = self.places()
        self.faults.raise_any()
        stops = tuple(dict.fromkeys(places.values()))
        paths = self.listed_paths() if spec.paths else self.found_paths(stops)
        for name, place in places.items() if not self.faults else ():
            if not any(place in route for route in paths.values()):
                remedy = f"Add a path that calls at `{place}`." if spec.paths else "Add the segments that lead there."
                self.refuse(spot / ("paths" if spec.paths else "segments"), f"{self.unreached(name, place)} {remedy}")
        self.faults.raise_any()

        def cost_of(name: str) -> Array:
            if name in spec.paths and spec.paths[name].cost is not None:
                return self.series(spec.paths[name].cost, spot / "paths" / name / "cost")
            return np.sum([self.network.edges[ends]["cost"] for ends in pairwise(paths[name])], axis=0)

        def loading(name: str) -> Loading:
            cost = spec.loading[name].cost if name in spec.loading else 0
            return Loading(stops.index(places[name]), self.series(cost, spot / "loading" / name / "cost"))

        def by_train(key: str) -> Array:
            read = self.counts if key == "min_trips" else self.series
            return np.column_stack(
                [read(getattr(own, key), spot / "fleet" / at / key) for at, own in spec.fleet.items()]
            )

        transport = Transport(
            place=spot.place,
            port=tuple(spec.port),
            stops=stops,
            loading={name: loading(name) for name in places},
            segments=tuple((each.between[0], each.between[1]) for each in spec.segments),
            segment_hours=np.array([each.hours for each in spec.segments], float),
            segment_capacity=capacities,
            paths=paths,
            trip_cost=np.column_stack([cost_of(name) for name in paths]),
            trains=tuple(spec.fleet),
            capacity=np.array([train.capacity for train in spec.fleet.values()], float),
            loading_rate=np.array([train.loading_rate or np.inf for train in spec.fleet.values()], float),
            hours=by_train("hours"),
            fixed_cost=by_train("fixed_cost"),
            min_trips=by_train("min_trips"),
            unused_penalty=self.series(spec.unused_penalty, spot / "unused_penalty"),
        )
        self.faults.raise_any()
        return transport

    def unreached(self, name: str, place: str) -> str:
        kind = "mine" if name in self.flowsheet.mines else "node"
        where = "" if place == name else f", which loads at `{place}`"
        return f"give no round trip from the port that reaches the {kind} `{name}`{where}."

    def segments(self) -> Array:
        """Builds the network. Returns the capacities."""
        capacities = []
        for number, segment in enumerate(self.spec.segments):
            spot, (one, other) = self.spot / "segments" / number, segment.between
            if one == other:
                self.refuse(spot, f"has one from `{one}` to itself. Name two places.")
            if self.network.has_edge(one, other):
                self.refuse(spot, f"has two between `{one}` and `{other}`. Join them, or name a place on one of them.")
            self.network.add_edge(one, other, hours=segment.hours, cost=self.series(segment.cost, spot / "cost"))
            capacity = np.inf if segment.capacity is None else segment.capacity
            capacities.append(self.counts(capacity, spot / "capacity", np.inf))
        if PORT not in self.network:
            self.refuse(self.spot / "segments", f"has none that ends at `{PORT}`. Give the port that name.")
        return np.column_stack(capacities)

    def places(self) -> dict[str, str]:
        """Where each mine or node that sends to the port loads."""
        spec, flowsheet, spot = self.spec, self.flowsheet, self.spot
        for section, names in (("mines", flowsheet.mines), ("nodes", flowsheet.nodes)):
            if TRANSPORT in names:
                self.refuse(self.root / section / TRANSPORT, "has a name that is reserved. Rename it.")
        unknown = [name for name in spec.port if name not in flowsheet.nodes]
        for name in unknown:
            self.refuse(spot / "port", f"names `{name}`, which is not a node. {suggest(name, flowsheet.nodes)}")
        if len(set(spec.port)) < len(spec.port):
            self.refuse(spot / "port", "names a node twice. Keep one.")
        inland = [name for name in (*flowsheet.mines, *flowsheet.nodes) if name not in spec.port]
        senders = [name for name in inland if set(flowsheet.destinations(name)) & set(spec.port)]
        for name, node in flowsheet.nodes.items():
            if name in inland and node.overflow in spec.port:
                cause = "is at the port, and overflow has no loading point."
                self.refuse(self.root / "nodes" / name / "overflow", f"{cause} Let it pass through an inland node.")
            if name in spec.port and (
                back := [to for to in (*flowsheet.destinations(name), node.overflow) if to in senders]
            ):
                cause = f"is at the port but sends to `{back[0]}`, which is inland."
                self.refuse(
                    self.root / "nodes" / name, f"{cause} List that under `transport.port`, or remove the flow."
                )
        if unknown:
            return {}
        if not senders:
            self.refuse(spot / "port", "has no node that anything inland sends to. Name one of them in a `to`.")
        for name in (name for name in spec.loading if name not in senders):
            self.refuse(spot / "loading" / name, f"is no mine or node that sends to the port. {suggest(name, senders)}")
        places = {name: spec.loading.get(name, schema.Loading()).at or name for name in senders}
        for name, place in places.items():
            others = [each for each in self.network if each != PORT]
            if place == PORT:
                remedy = "If it stands at the port, list it under `transport.port`."
                self.refuse(spot / "loading" / name, f"loads at the port, so it needs no train. {remedy}")
            elif place not in self.network and place != name:
                self.refuse(
                    spot / "loading" / name / "at", f"is `{place}`, where no segment ends. {suggest(place, others)}"
                )
            elif place not in self.network:
                remedy = f"Add a segment that ends at `{name}`, or `loading: {{{name}: {{at: PLACE}}}}` with one of"
                self.refuse(spot / "segments", f"{self.unreached(name, place)} {remedy} {listed(others)}.")
        if len(set(places.values())) > MOST_STOPS:
            self.refuse(spot, f"loads at over {MOST_STOPS} places. Let neighbours share one, with `loading` and `at`.")
        return places

    def listed_paths(self) -> dict[str, tuple[str, ...]]:
        paths = {}
        for name, path in self.spec.paths.items():
            spot, places = self.spot / "paths" / name / "via", tuple(path.via)
            if places[0] != PORT or places[-1] != PORT or PORT in places[1:-1]:
                self.refuse(spot, f"is not one round trip. Have `{PORT}` first, last and nowhere else.")
            for place in (place for place in places if place not in self.network):
                self.refuse(spot, f"names `{place}`, where no segment ends. {suggest(place, self.network)}")
            for one, other in pairwise(places):
                if one in self.network and other in self.network and not self.network.has_edge(one, other):
                    cause = f"goes from `{one}` to `{other}`, but no segment joins them."
                    self.refuse(spot, f"{cause} Add it to `segments`, or list the places on the way.")
            paths[name] = places
        return paths

    def found_paths(self, stops: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        """For each few stops, the quickest round trip that calls at them all and passes the port only at its ends."""
        inland = nx.restricted_view(self.network, [PORT], [])
        ways = {(PORT, to): way for to, way in nx.shortest_path(self.network, PORT, weight="hours").items()}
        reached = [stop for stop in stops if (PORT, stop) in ways]
        for stop in reached:
            ways |= {(stop, to): way for to, way in nx.shortest_path(inland, stop, weight="hours").items()}
            ways[stop, PORT] = ways[PORT, stop][::-1]
        paths: dict[str, tuple[str, ...]] = {}
        for calls in (calls for count in range(_MOST_CALLS) for calls in combinations(reached, count + 1)):
            tours = [list(pairwise((PORT, *order, PORT))) for order in permutations(calls)]
            routes = [
                (PORT, *(place for leg in tour for place in ways[leg][1:]))
                for tour in tours
                if all(leg in ways for leg in tour)
            ]
            route = min(routes, key=lambda places: nx.path_weight(self.network, places, "hours"), default=None)
            if route and not any(sorted(route) == sorted(other) for other in paths.values()):
                paths["+".join(calls)] = route
        return paths
