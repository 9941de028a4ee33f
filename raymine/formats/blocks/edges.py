"""A mine's `edges`: where cones leave its model, and the blocks that `closed` therefore bans."""

import numpy as np

from raymine.formats.document import YamlLocation
from raymine.jit import Array
from raymine.model import schema
from raymine.model.problem import Ban, Cells, Edges
from raymine.pit.edges import leaving_benches, top_benches
from raymine.pit.slopes import Slope

_CLIFF = 3  # benches of rock beside an empty column, from which it may be the model's outline and no hillside


def check_edges(spec: schema.Mine, spot: YamlLocation) -> None:
    if spec.edges == "closed" and spec.precedence:
        raise (spot / "edges").error(
            "is `closed`, but a `precedence` file has no cones to follow beyond the model. "
            "Give the mine a `slope` in its place, or keep the pit off the sides with `earliest`."
        )


def find_edges(cells: Cells, slopes: list[Slope], zones: Array, has_mass: Array) -> Edges:
    ground = top_benches(_on_grid(cells, has_mass))
    return Edges(ground, leaving_benches(cells.shape, cells.size, slopes, zones, ground))


def close_edges(cells: Cells, edges: Edges, has_mass: Array, mass: str, spot: YamlLocation) -> tuple[Ban, list[str]]:
    """The ban of `edges: closed`, and any doubt whether it keeps the walls that the user means."""
    if not has_mass.any():
        raise (spot / "edges").error(
            f"is `closed`, but no block has any `{mass}`, so there is no ground. Give the mine that attribute."
        )
    ban = Ban("edges: closed", "its cone leaves the model's sides below the ground", edges.leaves(cells))
    is_empty = np.pad(~_on_grid(cells, True).any(axis=0), 1)
    is_beside = is_empty[:-2, 1:-1] | is_empty[2:, 1:-1] | is_empty[1:-1, :-2] | is_empty[1:-1, 2:]
    height = _on_grid(cells, has_mass)[:, is_beside].sum(axis=0).max(initial=0)
    doubt = (
        f"takes the {is_empty.sum():,} columns of the model's box that have no block for air, though rock stands up "
        f"to {height * cells.size[2]:,.6g} high beside them. If they are rock, export them too."
    )
    return ban, [(spot / "edges").place.say(doubt)] if height >= _CLIFF else []


def _on_grid(cells: Cells, marked: Array | bool) -> Array:
    grid = np.zeros(cells.shape, bool)
    grid.ravel()[cells.index] = marked
    return grid
