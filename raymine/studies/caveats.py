"""What a study's figures rest on, gathered from its plans."""

from collections.abc import Sequence

from raymine.report.wording import counted
from raymine.studies.solves import Solved

_MOST_PLANS = 6


def pick_caveat(solves: Sequence[Solved]) -> str:
    """The gravest caveat of a headline that rests on all these plans."""
    if not (flagged := _rank_by_gravity(solves)):
        return ""
    more = f" See below for {counted(len(flagged) - 1, 'more plan')}." * (len(flagged) > 1)
    return f"{flagged[0].label}. {flagged[0].gravest_caveat}{more}"


def gather_caveats(solves: Sequence[Solved]) -> list[str]:
    """Those of the plans that have the gravest, in the order of the solves."""
    flagged = _rank_by_gravity(solves)
    shown = {each.name for each in flagged[:_MOST_PLANS]}
    caveats = [caveat for each in solves if each.name in shown for caveat in each.caveats]
    if more := flagged[_MOST_PLANS:]:
        broken = sum(not each.judged.feasible for each in more)
        caveats.append(
            f"The notes in summary.json have such caveats for {counted(len(more), 'more plan')}"
            + f", of which {broken} not feasible" * bool(broken)
            + "."
        )
    return caveats


def _rank_by_gravity(solves: Sequence[Solved]) -> list[Solved]:
    """The plans that have caveats: those that are not feasible, and then the most penalised."""
    flagged = [each for each in solves if each.caveats]
    return sorted(flagged, key=lambda each: (each.judged.feasible, -each.judged.penalty))
