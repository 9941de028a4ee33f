"""Which of several plans is best, and whether its lead is a real difference or noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from raymine.report.paired import CONFIDENCE, Difference, Verdict
from raymine.report.wording import percent, short

VERDICTS: dict[Verdict, str] = {"real": "A real difference", "noise": "Within noise", "untested": "Cannot be told"}


@dataclass(frozen=True)
class Ranking:
    """Plans are known by their places in a list."""

    best: int  # the highest objective among the feasible plans, or among all if none is feasible
    leads: Sequence[Difference]  # of the best over each plan
    verdicts: dict[int, Verdict]  # on those leads, the smallest first; plans that are ruled out as infeasible have none

    @property
    def verdict(self) -> Verdict:
        """The lead is real only if it is so over every other plan."""
        return "untested" if self.rival is None else self.verdicts[self.rival]

    @property
    def rival(self) -> int | None:
        """The plan that the best is hardest to tell from."""
        return min(self.verdicts, key=lambda at: ("noise", "untested", "real").index(self.verdicts[at]), default=None)

    @property
    def equals(self) -> list[int]:
        """The best, and the plans that are within noise of it."""
        return sorted([self.best, *(at for at, verdict in self.verdicts.items() if verdict == "noise")])


def rank_plans(
    objectives: Sequence[float],
    feasible: Sequence[bool],
    subtract: Callable[[int, int], Difference],
    bounds: Sequence[float | None] | None = None,
) -> Ranking:
    """`subtract(one, other)` is the objective of `one` less that of `other`.

    A plan that any other clearly beats cannot be the best, however wide its own interval against the best is.
    Where a lead has no interval, it is still real if the best exceeds the bound of the other plan's problem.
    """
    best, *others = sorted(range(len(objectives)), key=lambda at: (not feasible[at], -objectives[at]))
    leads, verdicts = [subtract(best, at) for at in range(len(objectives))], dict[int, Verdict]()
    rivals = [at for at in others if feasible[at] == feasible[best]]
    for place, at in enumerate(rivals):
        bound, verdict = bounds[at] if bounds else None, leads[at].verdict
        is_proven = bound is not None and objectives[best] > bound + 1e-9 * abs(bound)
        is_beaten = verdict == "noise" and any(subtract(higher, at).is_clear for higher in rivals[:place])
        verdicts[at] = "real" if is_beaten or (verdict == "untested" and is_proven) else verdict
    return Ranking(best, leads, verdicts)


def explain_ranking(ranking: Ranking, labels: Sequence[str], figure: str = "objective") -> str:
    """The verdict in a few sentences."""
    best, rival = labels[ranking.best], ranking.rival
    ruled_out = [label for at, label in enumerate(labels) if at != ranking.best and at not in ranking.verdicts]
    if rival is None:
        return f"Only {best} keeps the hard limits, so there is no other plan to set it against."
    lead, other = ranking.leads[rival], labels[rival]
    size = f"{short(lead.mean)} over {other}"
    if lead.low is not None and lead.high is not None:
        size += f" ({percent(CONFIDENCE)} interval {short(lead.low, sign=True)} to {short(lead.high, sign=True)})"
    first = f"{best} has the highest {figure}" + " of the feasible plans" * bool(ruled_out)
    if not any(lead):
        text = f"{best} and {other} have the same {figure}."
    elif ranking.verdict == "noise":
        text = f"{first}, but its lead of {size} is within noise."
    elif ranking.verdict == "real":
        proof = ": it exceeds the other's bound" * (lead.low is None)
        text = f"{first}, and its lead of {size} is a real difference{proof}."
    else:
        text = f"{first}, by {size}. Without several scenarios in common, that cannot be told from noise."
    for verdict, words in (("noise", "Also within noise"), ("real", "Clearly lower")):
        if named := [labels[at] for at, own in sorted(ranking.verdicts.items()) if own == verdict and at != rival]:
            text += f" {words}: {'; '.join(named)}."
    if ranking.verdict == "noise" and (most := max(ranking.leads[at].high or 0 for at in ranking.equals)) > 0:
        text += f" Within noise is not equal: the intervals allow a lead of up to {short(most)}."
    return text + f" Ruled out for breaking hard limits: {'; '.join(ruled_out)}." * bool(ruled_out)
