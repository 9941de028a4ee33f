"""A porphyry under a hill: a copper shell around a gold-rich core, weathered from the top into oxide and transition."""

from typing import NamedTuple

import numpy as np

from raymine.examples.fields import Grid, gaussian, lognormal, ramp, realisations
from raymine.examples.files import Case, numbered


class Size(NamedTuple):
    grid: Grid
    realisations: int
    periods: int
    fleet: float  # tonnes, like all that follow
    mill: float
    heap_leach: float
    pile: float
    mining_width: int  # metres


SIZES = {
    "small": Size(Grid((21, 20, 10), (25, 25, 15), 600), 8, 6, 5e6, 1.2e6, 0.9e6, 2e6, 75),
    "full": Size(Grid((43, 41, 22), (25, 25, 15), 600), 25, 22, 13e6, 3e6, 2.5e6, 10e6, 100),
}
ROCKS = np.array(["OX", "TR", "SUL"])


def generate(name: str) -> Case:
    size, rng = SIZES[name], np.random.default_rng(2016)
    grid = size.grid
    x, y, z = grid.centres()
    width, length, height = grid.extent
    east, north, down = 2 * x / width - 1, 2 * y / length - 1, (grid.top - z) / height

    hill = np.exp(-((east + 0.25) ** 2 + (north - 0.2) ** 2) / 0.7)
    ground = grid.top - height * (0.2 - 0.2 * hill + 0.015 * gaussian(rng, grid, (width / 3, length / 3)))
    depth = (ground - z) / height
    cells = depth > 0

    # The stock plunges steeply to the east and pinches out with depth. Its copper shell is at radius 0.6.
    across, along = east - 0.2 * (down - 0.5), north + 0.15 * east
    radius = np.sqrt((across / 0.55) ** 2 + (along / 0.49) ** 2 + ((down - 0.52) / 0.36) ** 4)
    gold_cap = 0.45 * np.exp(-((across / 0.45) ** 2) - (along / 0.4) ** 2)
    doubt = np.clip(0.15 + 0.45 * depth + 0.25 * np.hypot(east, north), 0.15, 0.9)
    reach = (width / 4, length / 4, height / 2)
    outline, copper, gold = (realisations(rng, grid, reach, doubt) for _ in range(3))
    oxide_base, sulphide_top = (realisations(rng, grid, (width / 2, length / 2), 0.4) for _ in range(2))

    simulated = []
    for _ in range(size.realisations):
        shell = radius * np.exp(0.1 * next(outline))
        weathered = 0.13 + 0.06 * hill + 0.03 * next(oxide_base)
        mixed = weathered + 0.11 * lognormal(next(sulphide_top), 0.3)
        rock = (depth > weathered).astype(int) + (depth > mixed)
        shared = next(copper)
        cu = 0.02 + 0.36 * np.exp(-(((shell - 0.6) / 0.36) ** 2)) + 0.22 * ramp((1.05 - shell) / 0.25)
        # Weathering strips copper from the oxide and leaves it in the transition below. Gold stays.
        cu = cu * np.array([0.25, 1.2, 1.0])[rock] * lognormal(shared, 0.45)
        au = 0.02 + 0.45 * np.exp(-((shell / 0.75) ** 2)) + gold_cap * (rock < 2)
        au = au * lognormal(0.6 * shared + 0.8 * next(gold), 0.6)
        simulated.append(
            {"rock": ROCKS[grid.at(cells, rock)], "cu": grid.at(cells, cu, 3), "au": grid.at(cells, au, 3)}
        )
    settings = size._asdict() | {"mill_target": 0.9 * size.mill}
    return Case(settings, {"blocks.csv": grid.positions(cells) | numbered(simulated)}, variants=_vary(size))


def _vary(size: Size) -> dict[str, dict[str, str]]:
    """The problem as a planner would take it to a board: with a mining width, held-out realisations and units."""
    units = 'currency: USD, length: m, tonnes: t, cu_t: t, au_g: g, copper: t, gold: g, cu_head: "%", au_head: g/t'
    width, holdout = f"mining_width: {size.mining_width}", f"holdout: {size.realisations // 4}"
    replacements = {
        "\nparameters:": f"units: {{{units}}}\n\nparameters:",
        "    slope:": f"    {holdout:34}# these are not searched, and test the plan\n    slope:",
        "# mining_width: 100": f"{width:19}",
    }
    return {"mineable.yaml": replacements}
