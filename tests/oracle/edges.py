"""Cones that leave a model's sides below the ground, by trying every cell in and around its box."""

import itertools
import math

from tests.oracle.slopes import in_cone, nearest_zones


def sides_left(zones, size, rock, ties=any, rotation=0):
    """For each block, the sides of the box that its cone leaves below the ground, as `-x`, `+x`, `-y` and `+y`.

    `zones` maps each block's cell (ix, iy, iz) to its zone, and `rock` holds the cells that have mass. Beyond the box,
    the ground is as high as in the box's nearest column. `ties` is as for `predecessors`.
    """
    across, along, benches = (range(min(axis), max(axis) + 1) for axis in zip(*zones, strict=True))
    ground = {}
    for x, y, z in rock:
        ground[x, y] = max(z, ground.get((x, y), z))
    flattest = min(min(own.values()) if isinstance(own := zone["angle"], dict) else own for zone in zones.values())
    radius = len(benches) * size[2] / math.tan(math.radians(flattest))
    wide = [
        range(axis[0] - math.ceil(radius / step), axis[-1] + math.ceil(radius / step) + 1)
        for axis, step in zip((across, along), size, strict=False)
    ]
    found = {}
    for x, y, z in itertools.product(*wide, benches):
        nearest = min(max(x, across[0]), across[-1]), min(max(y, along[0]), along[-1])
        beyond = {"-x": x < nearest[0], "+x": x > nearest[0], "-y": y < nearest[1], "+y": y > nearest[1]}
        if any(beyond.values()) and z <= ground.get(nearest, -math.inf):
            found[x, y, z] = {side for side, is_beyond in beyond.items() if is_beyond}
    for cell in sorted(itertools.product(across, along, benches), key=lambda cell: -cell[2]):
        own = [zones[cell]] if cell in zones else nearest_zones(cell, zones, size)
        own = list({id(zone): zone for zone in own}.values())
        sides = set()
        for other, theirs in found.items():
            if not theirs <= sides and ties(in_cone(cell, other, size, zone, rotation) for zone in own):
                sides |= theirs
        found[cell] = sides
    return {cell: found[cell] for cell in zones}
