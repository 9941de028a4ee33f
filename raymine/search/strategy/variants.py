"""One network of routes that holds the flowsheet under every level of its coupled decisions.

A *variant* is one combination of those levels. An option whose cash or use differs by variant is repeated for each, so
a lot may pick any. Rows of the linear model then hold it to the variant that the strategy has in that period.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raymine.jit import Array
from raymine.model.business import TOP
from raymine.model.flowsheet import Flowsheet
from raymine.search.linear.linearise import LinearModel, flow_variables
from raymine.search.linear.routes import Network, Routes, make_routes

ANY = -1  # the variant of an option that is the same in all


class _Option(NamedTuple):
    station: int
    children: Array  # [child, (station, lag)]
    is_open: Array
    roundabout: int
    passes: Array
    usage: Array
    variant: int = ANY


def merge_variants(flowsheet: Flowsheet, models: list[LinearModel]) -> tuple[Routes, Array]:
    """The routes for the [variant] models, and each [option]'s variant or ANY. The flowsheet has all places open.

    Where the variants' outputs carry different amounts, the stations beyond an output are repeated too.
    """
    differ = any(not np.array_equal(own.carries[key], models[0].carries[key]) for own in models for key in own.carries)
    by_output = [
        [make_routes(flowsheet, replace(model, carries=output.carries)) for model in models]
        for output in (models if differ else models[:1])
    ]
    base = by_output[0][0]
    network, count, options = base.network, len(base.transforms), list[_Option]()
    for copy, by_variant in enumerate(by_output):
        for station in range(count):
            own = []
            for option in range(*network.first_option[station : station + 2]):
                children = network.children[slice(*network.first_child[option : option + 2])]
                is_beyond = (base.transforms[children[:, 0]] > 0) & differ
                is_varied = any(_differ(each.usage[option], by_variant[0].usage[option]) for each in by_variant)
                is_output = not base.transforms[station] and is_beyond.any()
                for variant in range(len(models)) if is_varied or is_output else [ANY]:
                    routes, shift = by_variant[max(variant, 0)], count * (variant if is_output else copy) * is_beyond
                    facts = network.is_open[option], network.roundabout[option], routes.passes[option]
                    links = children + np.outer(shift, [1, 0])
                    own.append(_Option(copy * count + station, links, *facts, routes.usage[option], variant))
            options += _allow_for_closures(flowsheet, own, station in network.children[network.children[:, 1] > 0, 0])

    order = np.full((len(network.order), count * len(by_output) + 1), -1)
    for start, stations in enumerate(network.order):
        copies = [len(by_output) if base.transforms[each] else 1 for each in stations[stations >= 0]]
        repeated = [each + count * copy for each, most in zip(stations, copies, strict=False) for copy in range(most)]
        order[start, : len(repeated)] = repeated
    owners, linked, is_open, roundabout, passes, usage, variants = zip(*options, strict=True)
    merged = Network(
        np.searchsorted(owners, np.arange(count * len(by_output) + 1)),
        np.cumsum([0, *map(len, linked)]),
        np.concatenate(linked).astype(np.int64),
        np.array(is_open),
        np.array(roundabout, np.int8),
        order,
    )
    transforms = np.tile(base.transforms, len(by_output))
    return Routes(merged, np.array(passes), np.array(usage), base.complete, transforms), np.array(variants)


def _differ(usage: Array, other: Array) -> bool:
    return not np.allclose(usage, other, rtol=1e-9, atol=0)


def _allow_for_closures(flowsheet: Flowsheet, options: list[_Option], is_delayed: bool) -> list[_Option]:
    """A station's options, with the ways in which material escapes the accounts when a place closes.

    A stock may stay for as long as it likes, unseen if its pile has a `life`. What `is_delayed`, on a pile or in
    transit, may vanish, as it does when the complex closes.
    """
    lives, variables, allowed = flowsheet.business.lives, flow_variables(flowsheet), list[_Option]()
    may_vanish = is_delayed and TOP in lives
    for option in options:
        passed = [variables[at] for at in np.flatnonzero(option.passes.any(axis=(1, 2)))]
        if lives and [kind for _, kind, _ in passed] == ["stock"]:
            option = option._replace(is_open=np.ones_like(option.is_open))
            may_vanish &= bool(option.usage.any())
            allowed += [_hide(option)] * bool(passed[0][0] in lives and option.usage.any())
        allowed.append(option)
    return allowed + [_hide(options[0])._replace(children=np.zeros((0, 2), np.int64))] * may_vanish


def _hide(option: _Option) -> _Option:
    is_open = np.ones_like(option.is_open)
    return option._replace(is_open=is_open, passes=0 * option.passes, usage=0 * option.usage, variant=ANY)
