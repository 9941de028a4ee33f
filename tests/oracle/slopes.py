"""Slope precedence by trying every pair of cells."""

import itertools
import math


def angle_towards(angles, azimuth):
    """The angle at an azimuth: `angles` is a number or a map from azimuths, linear in between."""
    if not isinstance(angles, dict):
        return angles
    around = sorted((float(given) % 360 + turn, angle) for given, angle in angles.items() for turn in (-360, 0, 360))
    for (start, first), (end, last) in itertools.pairwise(around):
        if start <= azimuth % 360 < end:
            return first + (last - first) * (azimuth % 360 - start) / (end - start)
    raise ValueError(azimuth)


def in_cone(lower, upper, size, zone, rotation=0):
    if not 1 <= upper[2] - lower[2] <= zone.get("benches", 8):
        return False
    east, north, up = ((b - a) * step for a, b, step in zip(lower, upper, size, strict=True))
    rise = math.degrees(math.atan2(up, math.hypot(east, north)))
    return rise >= angle_towards(zone["angle"], math.degrees(math.atan2(east, north)) + rotation) - 1e-9


def predecessors(zones, size, ties=any):
    """For each block, all the blocks that precede it. `zones` maps each block's cell (ix, iy, iz) to its zone.

    An omitted cell has the zone of the nearest block. Where several are nearest, `ties=any` gives the most
    predecessors that a choice among them could give, and `ties=all` the fewest.
    """
    spans = [range(min(axis), max(axis) + 1) for axis in zip(*zones, strict=True)]
    cells = sorted(itertools.product(*spans), key=lambda cell: -cell[2])
    above = {}
    for cell in cells:
        own = [zones[cell]] if cell in zones else nearest_zones(cell, zones, size)
        direct = [other for other in above if ties(in_cone(cell, other, size, zone) for zone in own)]
        above[cell] = set(direct).union(*(above[other] for other in direct))
    return {cell: above[cell] & zones.keys() for cell in zones}


def nearest_zones(cell, zones, size):
    away = {other: sum(((a - b) * step) ** 2 for a, b, step in zip(cell, other, size, strict=True)) for other in zones}
    least = min(away.values())
    return [zones[other] for other in zones if away[other] <= least * (1 + 1e-9)]
