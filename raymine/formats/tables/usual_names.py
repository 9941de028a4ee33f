"""The names that mining packages give the columns of a position."""

from raymine.formats.tables.table_data import Table

_FORMS = "{} {}c centroid_{} {}centre {}center {}_centre {}_center {}world {}_coord {}coord"
_WORDS = (("east", "easting"), ("north", "northing"), ("rl", "elevation", "elev"))
USUAL_NAMES = tuple(
    (*(form.format(axis) for form in _FORMS.split()), *words) for axis, words in zip("xyz", _WORDS, strict=True)
)


def usual_columns(table: Table) -> list[list[int]]:
    """For each axis, the columns with a usual name, which a unit in brackets may follow."""
    if table.frame:
        return [[0], [1], [2]]
    forms = ("{}", "{} (m)", "{} (ft)", "{} [m]", "{} [ft]", "{}(m)", "{}(ft)")
    names = [[form.format(name) for name in usual for form in forms] for usual in USUAL_NAMES]
    return [[column for name in own if (column := table.find(name)) is not None] for own in names]
