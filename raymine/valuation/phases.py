"""Checks a plan against the rules of `phases`, and says where it breaks them. Blocks with no mass do not count."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.optimize import linprog

from raymine.jit import Array
from raymine.model.plan import list_given_phases
from raymine.model.problem import Mine, Problem
from raymine.pit.arcs import latest_above, top_down
from raymine.valuation.breaches import Breach, name_bench
from raymine.valuation.floors import find_massive_blocks, make_floors
from raymine.valuation.mineability import label_patches
from raymine.valuation.room import find_breaches

_Fault = tuple[str, int, str]  # a rule, how often it is broken, and a clause on the first place


def describe_phase_faults(problem: Problem, period: Array, phase: Array) -> Iterator[Breach]:
    """The rules that a plan with these [block] periods and phases breaks."""
    for mine in problem.mines:
        if mine.phases:
            check = PhaseCheck(problem, mine, period, phase)
            yield from _word_faults(mine, check.find_schedule_faults())
            if mine.phases.design is None:
                yield from _word_faults(mine, check.find_design_faults())


def warn_of_designs(problem: Problem) -> Iterator[str]:
    """Where a given design undercuts its slopes or is too narrow, and whether `lead` passes over any of its phases."""
    for mine in problem.mines:
        if not mine.phases or mine.phases.design is None:
            continue
        check = PhaseCheck(problem, mine, np.zeros(problem.block_count, np.int16), list_given_phases(problem))
        effect = "Such a block waits for what it needs, and holds back all lower benches of its phase."
        for fault, found in (
            ("undercuts its slopes", check.check_nesting()),
            ("is narrower than `mining_width`", check.check_width()),
        ):
            for _, count, clause in found:
                yield f"The design of {mine.name} {fault} at {count:,} block{'s' * (count > 1)}: {clause}. {effect}"
        numbers = np.unique(mine.phases.design[mine.phases.design > 0])
        if mine.phases.lead and len(gaps := np.flatnonzero(np.diff(numbers) > 1)):
            pair = f"{numbers[gaps[0]]} and {numbers[gaps[0] + 1]}"
            yield f"`lead` holds between phases p and p + 1, so in {mine.name} not between {pair}. Renumber them."


def _word_faults(mine: Mine, faults: Iterator[_Fault]) -> Iterator[Breach]:
    for rule, count, clause in faults:
        others = f" There {'is 1 more such case' if count == 2 else f'are {count - 1:,} more such cases'}."
        sentence = f"`{mine.name}.phases` is broken ({rule}): {clause}.{others * (count > 1)}"
        yield Breach(f"{mine.name}.phases", count, sentence)


class PhaseCheck:
    """One mine's phases in a plan. A *unit* is one bench of one phase; units are numbered by phase from the top."""

    def __init__(self, problem: Problem, mine: Mine, period: Array, phase: Array) -> None:
        assert mine.cells and mine.phases
        self._problem, self._mine, self._cells, self._rules = problem, mine, mine.cells, mine.phases
        self._period, self._phase = period, phase
        self._rock = mine.blocks.start + np.flatnonzero(find_massive_blocks(problem, mine))
        self._blocks = self._rock[phase[self._rock] > 0]  # the members of phases
        self._index = mine.cells.index[self._blocks - mine.blocks.start].astype(np.int64)
        benches, plane = mine.cells.shape[0], mine.cells.shape[1] * mine.cells.shape[2]
        keys = phase[self._blocks].astype(np.int64) * benches + (benches - 1 - self._index // plane)
        keys, sample, self._unit = np.unique(keys, return_index=True, return_inverse=True)
        self._sample = self._blocks[sample]  # [unit]: one of its blocks
        self._unit_phase, self._depth = np.divmod(keys, benches)
        self._when = period[self._blocks].astype(np.int64)
        self._worked = np.zeros((len(keys), problem.periods + 1), bool)  # [unit, period or unmined]
        self._worked[self._unit, self._when] = True
        self._first = self._worked.argmax(axis=1)
        self._last = problem.periods - self._worked[:, ::-1].argmax(axis=1)

    def find_schedule_faults(self) -> Iterator[_Fault]:
        """The rules that hold for all phases."""
        yield from self._check_order()
        if self._rules.benches_per_period is not None:
            yield from self._check_rate(self._rules.benches_per_period)
        if self._rules.lead:
            yield from self._check_lead(*self._rules.lead)
        yield from self._check_fronts()

    def find_design_faults(self) -> Iterator[_Fault]:
        """The rules that hold only for designed phases."""
        describe, is_mined = self._problem.describe_block, self._period[self._rock] < self._problem.periods
        numbers = self._phase[self._rock]
        for rule, is_faulty, clause in (
            ("count", numbers > self._rules.most, f"is in a phase beyond the `count` of {self._rules.most}"),
            ("membership", is_mined & (numbers <= 0), "is mined, but is in no phase"),
            ("membership", ~is_mined & (numbers > 0), "is in a designed phase, but is never mined"),
        ):
            if is_faulty.any():
                yield rule, int(is_faulty.sum()), f"{describe(self._rock[is_faulty][0])} {clause}"
        yield from self.check_nesting()
        yield from self._check_bodies()
        yield from self.check_width()

    def _name_unit(self, unit: int) -> str:
        return f"{name_bench(self._mine, self._sample[unit])} of phase {self._unit_phase[unit]}"

    def _check_order(self) -> Iterator[_Fault]:
        is_early = (self._first[1:] < self._last[:-1]) & (self._unit_phase[1:] == self._unit_phase[:-1])
        if is_early.any():
            unit = int(np.where(is_early, self._first[1:], np.inf).argmin()) + 1
            end = self._last[unit - 1]
            above = "is never finished" if end == self._problem.periods else f"is finished only in period {end + 1}"
            begun = f"{self._name_unit(unit)} is begun in period {self._first[unit] + 1}"
            yield "order", int(is_early.sum()), f"{begun}, but the bench above it {above}"

    def _check_rate(self, rate: Array) -> Iterator[_Fault]:
        worked = np.zeros((self._unit_phase.max(initial=0) + 1, len(rate)), np.int64)
        np.add.at(worked, self._unit_phase, self._worked[:, :-1])
        if len(found := np.argwhere(rate[:, None] < worked.T)):
            period, phase = found[0]
            clause = f"in period {period + 1}, phase {phase} works on {worked[phase, period]} benches"
            yield "rate", len(found), f"{clause}, and `benches_per_period` is {rate[period]}"

    def _check_lead(self, least: int, most: int) -> Iterator[_Fault]:
        periods = np.arange(self._problem.periods)
        shape = self._unit_phase.max(initial=0) + 1, len(periods)
        deepest, is_unfinished = np.full(shape, -1), np.zeros(shape, bool)
        np.maximum.at(deepest, self._unit_phase, np.where(self._first[:, None] <= periods, self._depth[:, None], -1))
        np.logical_or.at(is_unfinished, self._unit_phase, self._last[:, None] > periods)
        is_active, lead = (deepest >= 0) & is_unfinished, deepest[:-1] - deepest[1:]
        if len(found := np.argwhere((is_active[:-1] & is_active[1:] & ((lead < least) | (lead > most))).T)):
            period, phase = found[0]
            ahead = lead[phase, period]
            limit = f"at least {least}" if ahead < least else f"at most {most}"
            clause = f"at the end of period {period + 1}, phase {phase} leads phase {phase + 1} by {ahead} benches"
            yield "lead", len(found), f"{clause}, and `lead` asks for {limit}"

    def _check_fronts(self) -> Iterator[_Fault]:
        """In each connected piece of a bench, what is mined must be one patch, or lie behind a straight line."""
        found, is_split = [], self._first < self._last
        members = np.flatnonzero(is_split[self._unit])
        if not len(members):
            return
        index, when = self._index[members], self._when[members]
        piece = label_patches(self._cells, index, self._unit[members])
        order = np.argsort(piece, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(piece[order])) + 1):
            for period in np.unique(when[own])[:-1]:
                if not self._is_front(index[own], when[own] <= period):
                    found.append((period, self._unit[members[own[0]]]))
        if found:
            period, unit = min(found)
            clause = f"at the end of period {period + 1}, {self._name_unit(unit)} is mined in scattered patches"
            yield "fronts", len(found), f"{clause}, and not as an advancing front"

    def _is_front(self, index: Array, is_mined: Array) -> bool:
        if not label_patches(self._cells, index[is_mined], np.zeros(is_mined.sum(), np.int8)).any():
            return True
        _, north, east = np.unravel_index(index, self._cells.shape)
        sides = np.column_stack([north, east, np.ones(len(index))]) * np.where(is_mined, 1.0, -1.0)[:, None]
        return bool(linprog(np.zeros(3), sides, -np.ones(len(index)), bounds=(None, None)).success)

    @cached_property
    def _rank(self) -> Array:
        """[block] int16: the phases as if they were periods, from 0; rock that is in none comes after all."""
        rank = np.full(self._problem.block_count, self._unit_phase.max(initial=0), np.int16)
        rank[self._blocks] = self._phase[self._blocks] - 1
        return rank

    def check_nesting(self) -> Iterator[_Fault]:
        """Whether phases 1 to p together keep the slopes, for every p."""
        problem, rank = self._problem, np.zeros_like(self._rank)
        rank[self._rock] = self._rank[self._rock]
        needed = latest_above(problem.arcs, top_down(problem.arcs, self._blocks), rank)
        if len(found := self._blocks[needed[self._blocks] > rank[self._blocks]]):
            block, last = int(found[-1]), self._unit_phase.max()
            above = f"phase {needed[block] + 1}" if needed[block] < last else "rock that is in no phase"
            yield "nesting", len(found), f"{self._describe_member(block)} undercuts {above}"

    def _check_bodies(self) -> Iterator[_Fault]:
        if not len(self._blocks):
            return
        body = label_patches(self._cells, self._index, self._phase[self._blocks])
        _, sample, sizes = np.unique(body, return_index=True, return_counts=True)
        numbers = self._phase[self._blocks[sample]]
        if (counts := np.bincount(numbers)).max() > 1:
            phase = int((counts > 1).argmax())
            smallest = self._blocks[sample[np.where(numbers == phase, sizes, np.inf).argmin()]]
            clause = f"phase {phase} is {counts[phase]} separate bodies, and the smallest holds"
            yield "one body", int((counts - 1).clip(min=0).sum()), f"{clause} {self._problem.describe_block(smallest)}"

    def check_width(self) -> Iterator[_Fault]:
        """Whether the rule of `mining_width` holds with the phases in place of the periods."""
        problem, mine = self._problem, self._mine
        if not (mine.mining_width and len(self._blocks)):
            return
        widths = [mine.mining_width if each is mine else None for each in problem.mines]
        found = find_breaches(make_floors(problem, widths, int(self._unit_phase.max())), self._rank)
        if len(found):
            block = int(found[np.lexsort((-found, self._rank[found]))[0]])
            yield "width", len(found), f"{self._describe_member(block)} has no floor {mine.mining_width:,.6g} wide"

    def _describe_member(self, block: int) -> str:
        where = f"on {name_bench(self._mine, block)} of phase {self._phase[block]}"
        return f"{self._problem.describe_block(block)}, {where},"
