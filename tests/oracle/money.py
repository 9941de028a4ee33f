"""Purchases, modes, open periods, depreciation and tax, a period at a time."""

from tests.oracle.reading import in_period


class Strategy:
    """What `decisions.csv` says."""

    def __init__(self, problem, rows):
        self.problem, self.rows = problem, rows

    def is_open(self, place, period):
        if period not in self.problem.periods:
            return False
        lives = [name for name in (place, "complex") if "life" in self.problem.locations[name]]
        return all(self.rows.get((f"{name}.open", period)) == "1" for name in lives)

    def bought(self, name, period):
        return int(self.rows.get((name, period), 0)) if self.is_open("complex", period) else 0

    def values(self, period):
        """The names that decisions set."""
        found = {}
        for name, spec in self.problem.spec.get("investments", {}).items():
            first = {when: when + spec.get("lead", 0) for when in self.problem.periods}
            found[name] = sum(
                self.bought(name, when) for when in first if 0 <= period - first[when] < spec.get("lasts", 1e9)
            )
        for name, options in self.problem.spec.get("modes", {}).items():
            option = self.rows[name, period] if self.is_open("complex", period) else next(iter(options))
            found |= {key: in_period(value, period) for key, value in options[option].items()}
        return found


class Books:
    """One scenario's cash after capital and tax. Call `close` for each period in turn."""

    def __init__(self, flows):
        self.flows, self.problem, self.strategy = flows, flows.problem, flows.strategy
        self.now, self.loss = 0.0, 0.0
        initial = self.problem.spec.get("initial_capital", 0)
        self.assets = [{"cost": initial, "since": 0.0, "left": initial}]

    def close(self, period, cash):
        """By name, the period's figures."""
        spec, strategy = self.problem.spec, self.strategy
        self.now += self.problem.years(period)
        figures = dict.fromkeys(("fixed_cost", "closure_cost", "capital", "depreciation", "tax"), 0.0)
        if not strategy.is_open("complex", period):
            return figures | {"cash": 0.0}
        figures["capital"] = self.flows.calculate(spec.get("capital", 0), "complex", period)
        for name, investment in spec.get("investments", {}).items():
            figures["capital"] += strategy.bought(name, period) * in_period(investment["cost"], period)
        for place, own in self.problem.locations.items():
            if "life" in own and strategy.is_open(place, period):
                life = own["life"] or {}
                figures["fixed_cost"] += self.flows.limit(life.get("fixed_cost", 0), period)
                if not strategy.is_open(place, period - 1):
                    figures["capital"] += in_period(life.get("opening_cost", 0), period)
                if not strategy.is_open(place, period + 1):
                    figures["closure_cost"] += in_period(life.get("closure_cost", 0), period)
        cash -= figures["fixed_cost"] + figures["closure_cost"]
        if tax := spec.get("tax"):
            self.assets.append({"cost": figures["capital"], "since": self.now, "left": figures["capital"]})
            years, is_last = tax.get("depreciation", 0), not strategy.is_open("complex", period + 1)
            for asset in self.assets:
                left = 0.0 if is_last or not years else asset["cost"] * max(0, 1 - (self.now - asset["since"]) / years)
                figures["depreciation"] += asset["left"] - left
                asset["left"] = left
            income = cash - figures["depreciation"] - self.loss
            figures["tax"], self.loss = tax["rate"] * max(income, 0), max(-income, 0)
        return figures | {"cash": cash - figures["capital"] - figures["tax"]}
