"""The fields with which Datamine describes a model's grid in every row."""

import re

from raymine.formats.tables.table import Table

FIELDS = re.compile(r"[xyz]morig|n[xyz]|[xyz]0|angle[123]|rotaxis[123]|ijk", re.IGNORECASE)
_VERTICAL = 3


def check_rotation(table: Table) -> list[str]:
    """A rotated model has its centres along its own axes, where it looks upright. Returns a warning of that."""
    turns = [(table.find(f"angle{number}"), table.find(f"rotaxis{number}")) for number in (1, 2, 3)]
    bearing = 0.0
    for angle, axis in ((table.numbers(one)[0], table.numbers(other)[0]) for one, other in turns if one and other):
        if axis == _VERTICAL:
            bearing += angle
        elif axis > 0 and angle % 360 > 0:
            raise table.place(0).error(
                f"`ANGLE1` to `ANGLE3` say that the model dips by {angle:g} degrees, but benches are level. "
                "Re-block it upright. If its centres are on an upright grid already, remove those columns."
            )
    cause = f"`ANGLE1` to `ANGLE3` turn the model by {bearing:g} degrees, but its centres are read as they stand."
    return [table.header.say(f"{cause} Azimuths and surfaces must be in the same coordinates.")] * bool(
        bearing % 360 > 0
    )
