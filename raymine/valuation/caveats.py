"""Caveats on a plan's NPV: broken hard limits, feed beyond a soft maximum, and large penalties.

NPV counts all the cash, also that of tonnes for which a plant has no room. A plan that breaks its limits can therefore
show a higher NPV than one that keeps them, and whatever shows that figure must say so.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from raymine.model.flowsheet import Flowsheet
from raymine.model.result import Figures
from raymine.model.transport import TRANSPORT
from raymine.valuation.misses import UNNAMED, Miss, list_misses
from raymine.valuation.profiles import profile_keys

_MOST_CAUSES = 3  # that one sentence names

# The first words of these notes, by whether they speak of held-out scenarios. `compare` finds the notes by them.
CAVEAT = {False: "Take care. ", True: "Take care on held-out scenarios. "}
RATIO_MISS = {False: "A grade or ratio is missed: ", True: "A grade or ratio is missed when held out: "}

Spell = Callable[[float], str]  # formats a number


class CaveatParameters(NamedTuple):
    """What is worth a caveat."""

    large: float = 0.02  # penalties as a share of the NPV, and feed beyond a soft maximum as a share of all the feed
    minor: float = 0.05  # a cause with less than this share of the penalties is not named


PARAMETERS = CaveatParameters()


def _spell_in_full(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def caveat_notes(flowsheet: Flowsheet, searched: Figures, held_out: Figures | None) -> Iterator[str]:
    """The caveats as a run's notes, for the searched scenarios and for any held-out ones.

    They also give the misses of ratios, whose deviations are not in the units of their limits.
    """
    both = [(False, searched)] + ([(True, held_out)] if held_out else [])
    for is_held, figures in both:
        if caveats := list_caveats(flowsheet, figures):
            yield CAVEAT[is_held] + " ".join(caveats)
    for is_held, figures in both:
        causes = [
            f"{_describe_miss(miss, figures.scenarios)} and {_spell_in_full(miss.worst)} at worst"
            for miss in list_misses(flowsheet, figures)
            if miss.worst is not None
        ]
        if causes:
            yield RATIO_MISS[is_held] + _join_causes(causes)


def list_caveats(
    flowsheet: Flowsheet, figures: Figures, spell: Spell = _spell_in_full, most: int = _MOST_CAUSES
) -> list[str]:
    """Sentences that say how much, of what and in how many scenarios, with up to `most` causes each; gravest first."""
    misses, count, caveats = list_misses(flowsheet, figures), figures.scenarios, []
    if not figures.feasible:
        hard = [miss for miss in misses if miss.is_hard]
        others = [own for own in figures.violations if not any(f", {miss.name} is " in own for miss in hard)]
        causes = [_describe_miss(miss, count, spell) for miss in hard]
        causes += [own[0].lower() + own[1:].removesuffix(".") for own in others]
        caveats.append(f"The plan breaks hard limits, at no cost in these figures: {_join_causes(causes, most)}")
    costs = _list_costs(flowsheet, figures, misses, spell) if is_large(figures.penalty, figures.npv.mean) else []
    if costs:
        total = describe_penalties(figures.penalty, figures.npv.mean, spell)
        caveats.append(f"{total}: {_join_causes([text for _, text in costs], most)}")
    named = [name for name, _ in costs[:most]]
    if beyond := [miss for miss in misses if miss.name not in named and _is_overfed(flowsheet, figures, miss)]:
        causes = [_describe_miss(miss, count, spell) for miss in beyond]
        caveats.append(f"The NPV counts material for which there is no room: {_join_causes(causes, most)}")
    return caveats


def is_large(penalty: float, npv: float) -> bool:
    """Whether penalties are large enough beside the NPV to need a caveat."""
    return penalty > 0 and penalty >= PARAMETERS.large * abs(npv)


def describe_penalties(penalty: float, npv: float, spell: Spell) -> str:
    """The start of a sentence that says how much the NPV leaves out."""
    share = f" ({100 * penalty / abs(npv):,.1f} % of it)" if npv else ""
    return f"The NPV leaves out {spell(penalty)} of penalties{share}"


def _describe_miss(miss: Miss, scenarios: int, spell: Spell = _spell_in_full) -> str:
    """As in `mill.feed is over its maximum in 4 of 5 scenarios, by 1,200 tonnes on average over all 5`."""
    fault = "short of its minimum" if miss.side == "under" else "over its maximum"
    where = f" in {miss.scenarios:,} of {scenarios:,} scenarios," * (scenarios > 1)
    size = spell(miss.size) + f" {miss.unit}" * (UNNAMED not in miss.unit)
    if miss.worst is not None:
        size += " on average where it is missed"
    elif scenarios > 1:
        size += " on average" + f" over all {scenarios:,}" * (miss.scenarios < scenarios)
    return f"{miss.name} is {fault}{where} by {size}"


def _list_costs(flowsheet: Flowsheet, figures: Figures, misses: list[Miss], spell: Spell) -> list[tuple[str, str]]:
    """The main causes of the penalties, costliest first, each with its name."""
    assert figures.detail
    causes = [(miss.cost, miss.name, _describe_miss(miss, figures.scenarios, spell)) for miss in misses]
    everywhere = " in every scenario" * (figures.scenarios > 1)
    causes.append((figures.detail.shape_cost, "", f"smoothing or sink rate is charged{everywhere}"))
    if flowsheet.transport:
        rest = figures.penalty - sum(cost for cost, *_ in causes)
        unused = f"{spell(figures.deviations[f'{TRANSPORT}.unused']['over'])} {flowsheet.attributes[flowsheet.mass]}"
        causes.append((rest, "", f"the trains leave room for {unused} empty" + " on average" * bool(everywhere)))
    causes.sort(reverse=True)
    least = min(PARAMETERS.minor * figures.penalty, causes[0][0])
    main = [cause for cause in causes if cause[0] >= least]
    return [(name, text + f", which costs {spell(cost)}" * (len(main) > 1)) for cost, name, text in main]


def _is_overfed(flowsheet: Flowsheet, figures: Figures, miss: Miss) -> bool:
    """Whether a soft capacity, or a soft maximum of the mass, lets much through, however low its penalty."""
    if miss.is_hard or miss.side != "over" or flowsheet.targets[miss.name].per:
        return False
    key = profile_keys(flowsheet)[miss.name]
    is_room = not key[1].startswith("target.") or miss.unit.split()[0] == flowsheet.attributes[flowsheet.mass]
    return is_room and miss.size >= PARAMETERS.large * np.abs(figures.profiles[key][:, 0]).sum()


def _join_causes(causes: list[str], most: int = _MOST_CAUSES) -> str:
    more = len(causes) - most
    return "; ".join(causes[:most] + [f"and {more} more"] * (more > 0)) + "."
