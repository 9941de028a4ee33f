"""What a reader should know before trusting the figures."""

from collections.abc import Iterator

from raymine.report.page import Notes, Part, Section
from raymine.report.subject import Subject, detail_of
from raymine.report.wording import counted, short

_FEW = 10  # realisations, below which P10 and P90 rest on the two extremes


def assumption_section(run: Subject) -> Section:
    parts: list[Part] = [Notes("What flatters the result", list_assumptions(run), True)]
    if run.result.notes:
        parts.append(Notes("Notes from the run", run.result.notes))
    return Section("Assumptions", parts)


def list_assumptions(run: Subject) -> list[str]:
    return [*_geology(run), *_operations(run), *_money(run)]


def _geology(run: Subject) -> Iterator[str]:
    mines = run.problem.mines
    if certain := [mine.name for mine in mines if mine.realisations == 1]:
        yield f"One orebody model is taken as the truth for {', '.join(certain)}, so no geological risk shows there."
    if untested := [mine.name for mine in mines if mine.realisations > 1 and not mine.held_out]:
        yield (
            f"No realisation of {', '.join(untested)} is held out. A plan that is valued on the realisations it was "
            "made for looks better than it will do. Give the mine a holdout to measure by how much."
        )
    for mine in (mine for mine in mines if 1 < mine.searched < _FEW):
        yield f"{mine.name} has only {counted(mine.searched, 'realisation')}, so the range is likely too narrow."
    if any(
        run.problem.mine(each.mine).realisations > 1 and not each.by_block
        for each in run.flowsheet.materials
        if each.to
    ):
        yield "Each block is routed by its true grade and material, as if grade control made no mistake."


def _operations(run: Subject) -> Iterator[str]:
    flowsheet = run.flowsheet
    if streams := list(dict.fromkeys(stream.node for stream, _ in flowsheet.decided if stream.per_scenario)):
        yield (
            f"Per-scenario decisions: what leaves {', '.join(streams)} is chosen knowing each scenario's whole future, "
            "on held-out scenarios too. No operator can do that."
        )
    if piles := [name for name, node in flowsheet.nodes.items() if node.pile and not node.pile.fifo]:
        yield f"Stock is taken to be perfectly mixed on {', '.join(piles)}, which evens out the feed."
    if rough := [mine.name for mine in run.problem.mines if not mine.mining_width]:
        yield f"No mining_width keeps room for equipment in {', '.join(rough)}. Working widths will cost value."
    yield "There are no ramps, and nothing ensures that a road can reach each working floor."
    if flowsheet.transport:
        yield "Trains have hours for a whole period. No timetable, queue or breakdown takes any of them."
    soft = [target.name for node in flowsheet.nodes.values() for target in node.capacity.values() if not target.is_hard]
    both = run.scenario_sets.values()
    if exceeded := [name for name in soft if any(detail_of(own).risks[name].ever for own in both)]:
        yield f"Feed beyond {', '.join(exceeded)} earns cash as if it could be treated."


def _money(run: Subject) -> Iterator[str]:
    if not run.flowsheet.uncertain:
        yield "Prices and costs are taken as certain, and no scenario varies them."
    elif run.problem.held_out is None or not (run.problem.held_out.min(axis=1)[len(run.problem.mines) :]).any():
        yield "No price path is held out, so the plan is valued on the very paths that it was made for."
    if run.flowsheet.reactions:
        yield "With reacts_to, a period's price is taken as known when its blocks are dug. No rule sees a later one."
    if run.result.penalty:
        yield f"NPV leaves out {short(run.result.penalty)} of penalties. If they are real costs, read the objective."
    business = run.flowsheet.business
    if business.cash_point < 1 and run.flowsheet.discount[-1] < 1:
        yield "Cash is discounted from before each period's end, which gives a higher NPV than the default."
    has_closure = any(life.closure_cost.any() for life in business.lives.values())
    keys = {"initial_capital": business.initial_capital, "tax": business.tax, "closure_cost": has_closure}
    if lacking := [key for key, is_given in keys.items() if not is_given]:
        yield f"The problem has no {' or '.join(lacking)}. Such costs count only as far as its cash flows include them."
    if business.decisions:
        yield "Purchases, modes and open periods are the same in every scenario, so none answers to what is found."
