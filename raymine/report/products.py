"""The products at the port: their tonnage against demand, their quality against its bands, and their sources."""

import numpy as np

from raymine.model.supply import demands
from raymine.report.flows import feed_chart, flows_of
from raymine.report.page import Figure, Part, Section, Table, Text
from raymine.report.subject import Subject
from raymine.report.targets import target_chart
from raymine.report.wording import percent, short


def product_section(run: Subject) -> Section:
    mass = run.flowsheet.attributes[run.flowsheet.mass]
    parts: list[Part] = [_deliveries(run, mass)] if demands(run.flowsheet) else []
    for node in run.products:
        parts += filter(None, [feed_chart(run, node, flows_of(run), mass)])
        parts += [target_chart(run, target.name) for target in sorted(node.targets, key=lambda each: bool(each.per))]
    lead = "Each band lies between its dotted minimum and its dashed maximum."
    return Section("Products", parts, lead * any(target.per for node in run.products for target in node.targets))


def _deliveries(run: Subject, mass: str) -> Table:
    wanted, rows = demands(run.flowsheet), list[list[Text]]()
    for period in run.periods:
        rows.append([str(period)])
        for name, demand in wanted.items():
            got, asked = run.mean(name, mass)[period - 1], demand[period - 1]
            off = percent(got / asked - 1, 2, sign=not np.isclose(got, asked)) if asked else ""
            rows[-1] += [Figure(short(got), f"delivered.{name}.{period}", got), short(asked), off]
    header = [text for name in wanted for text in (name, "Its demand", "Off by")]
    return Table("Deliveries", ["Period", *header], rows, f"Mean {mass} at the port.")
