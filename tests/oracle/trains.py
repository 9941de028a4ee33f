"""Trains and piles of whole blocks, by the equations of LaRoche-Boisvert (2020), chapter 3. Paths must be listed."""

from itertools import pairwise

from tests.oracle.flows import queue_rank
from tests.oracle.reading import as_list, in_period


def broken_piles(problem, plan):
    """Equations 14 and 15, the latter for any two blocks that are both on the pile."""
    for pile, spec in problem.piles.items():
        held = [key for key, to in plan.block_destination.items() if to == pile and spec.get("reclaim") == "block"]
        place = {key: (plan.period[key], queue_rank(problem.mines[key[0]], key[1])) for key in held}
        for key in (key for key in held if key in plan.reclaim):
            period, product = plan.reclaim[key]
            if period < plan.period[key] + spec.get("lag", 1):
                yield f"{pile}.lag"
            if any(place[other] < place[key] and plan.reclaim.get(other, (period + 1,))[0] > period for other in held):
                yield f"{pile}.order"
            if not (problem.releases(pile, period) and problem.receives(product, period)):
                yield f"{pile}.closed"


class Trains:
    """One period of one scenario. `cash` and `penalty` are not discounted."""

    def __init__(self, flows, period):
        problem, plan = flows.problem, flows.plan
        self.spec, self.period, self.broken = problem.spec["transport"], period, set()
        port, fleet, paths = as_list(self.spec["port"]), self.spec["fleet"], self.spec["paths"]
        self.trips = {(train, path): plan.trips.get((train, path, period), 0) for train in fleet for path in paths}
        self.cash, self.waiting = 0.0, []
        for sender in (name for name in [*problem.mines, *problem.nodes] if name not in port):
            own = self.spec.get("loading", {}).get(sender, {})
            for to in flows.destinations(sender) & set(port):
                mass = flows.figure(sender, f"out.{to}", period)[problem.mass]
                self.waiting.append((own.get("at", sender), mass))
                self.cash -= mass * in_period(own.get("cost", 0), period)

        for segment in self.spec["segments"]:  # 19
            passes = sum(count * self.legs(path).count(segment) for (_, path), count in self.trips.items())
            if "capacity" in segment and passes > in_period(segment["capacity"], period):
                self.broken.add("transport.segment")
        for (_, path), count in self.trips.items():
            by_segments = sum(in_period(segment.get("cost", 0), period) for segment in self.legs(path))
            self.cash -= count * in_period(paths[path].get("cost", by_segments), period)
        for name, train in fleet.items():
            if any(count for (own, _, when), count in plan.trips.items() if own == name and when <= period):  # 23, 25
                self.cash -= in_period(train.get("fixed_cost", 0), period)
                if sum(self.trips[name, path] for path in paths) < in_period(train.get("min_trips", 0), period):  # 24
                    self.broken.add("transport.min_trips")
            if self.spare_hours(name) < -1e-9:  # 20, before any loading
                self.broken.add("transport.hours")
        carried, wanted = self.most_carried(), sum(mass for _, mass in self.waiting)
        if carried < wanted * (1 - 1e-8) - 1e-8:  # 16
            self.broken.add("transport.stranded")
        self.unused = sum(count * fleet[train]["capacity"] for (train, _), count in self.trips.items()) - carried
        self.penalty = self.unused * in_period(self.spec.get("unused_penalty", 0), period)

    def legs(self, path):
        by_ends = {frozenset(segment["between"]): segment for segment in self.spec["segments"]}
        return [by_ends[frozenset(ends)] for ends in pairwise(self.spec["paths"][path]["via"])]

    def spare_hours(self, train):
        travel = sum(self.trips[train, path] * leg["hours"] for path in self.spec["paths"] for leg in self.legs(path))
        return in_period(self.spec["fleet"][train]["hours"], self.period) - travel

    def most_carried(self):
        """The paper's y: what goes on each train and path, which must call where it waits (17 and 18)."""
        from scipy.optimize import linprog

        fleet, paths = self.spec["fleet"], self.spec["paths"]
        loads = [
            (lot, train, path)
            for lot, (place, mass) in enumerate(self.waiting)
            for (train, path), count in self.trips.items()
            if mass and count and place in paths[path]["via"]
        ]
        limits = [([load[0] == lot for load in loads], mass) for lot, (_, mass) in enumerate(self.waiting)]  # 22
        for (train, path), count in self.trips.items():  # 21
            limits.append(([load[1:] == (train, path) for load in loads], count * fleet[train]["capacity"]))
        for name, train in fleet.items():  # 20
            if "loading_rate" in train:
                most = max(self.spare_hours(name), 0) * train["loading_rate"]
                limits.append(([load[1] == name for load in loads], most))
        return -linprog([-1] * len(loads), *zip(*limits, strict=True)).fun if loads else 0.0
