"""The keys of a simulation's SPEC and the shapes of their values."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from raymine.errors import suggest
from raymine.formats.document import YamlLocation, read_document
from raymine.formats.tables.text import folded
from raymine.geostat import variogram
from raymine.geostat.grid import Grid
from raymine.geostat.walk import NEIGHBOURS
from raymine.model.forms import Codes, Count, FileName, Finite, Positive, Section, StandIn
from raymine.model.schema import MOST_BLOCKS, MOST_REALISATIONS

FORMAT = 1
MOST_VALUES = 1_000_000_000  # blocks by variables by realisations: 4 GB
MOST_POINTS = 512  # in a block

_OR_ONE = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Share = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Axes = Field(min_length=2, max_length=3)


class Structure(Section):
    model: Literal["spherical", "exponential", "gaussian"]
    sill: Positive
    ranges: Annotated[list[Positive], Field(min_length=1, max_length=3), _OR_ONE]
    angles: Annotated[list[Finite], Field(max_length=3), _OR_ONE] = Field(default_factory=list)

    def built(self) -> variogram.Structure:
        ranges = (*self.ranges, *self.ranges[-1:] * 2)[:3]
        return variogram.Structure(self.model, self.sill, ranges, (*self.angles, 0.0, 0.0, 0.0)[:3])


class Variogram(Section):
    nugget: Share = 0.0
    structures: Annotated[list[Structure], Field(min_length=1)]

    def built(self) -> variogram.Variogram:
        return variogram.Variogram(self.nugget, tuple(each.built() for each in self.structures))


class Settings(Section):
    """What the top level says for all domains, and each may say for itself."""

    declustering: Annotated[list[Share], Field(min_length=1, max_length=3), _OR_ONE] | None = None
    trend: Annotated[list[Literal["x", "y", "z", "depth"]], _OR_ONE] | None = None
    lag: Positive | None = None
    variograms: Annotated[list[Variogram], _OR_ONE] | None = None


class Unit(Settings):
    density: Positive | str | None = None
    constant: dict[str, Finite] | None = None


class Domains(Section):
    column: str
    blocks: FileName | None = None
    layers: (
        Annotated[list[Annotated[str, Field(coerce_numbers_to_str=True, strict=False)]], Field(min_length=2)] | None
    ) = None
    geometries: Count | None = None
    thickness: Settings = Settings()
    units: dict[str, Unit] = Field(default_factory=dict)


class Holes(Section):
    collars: FileName
    surveys: FileName | None = None
    assays: FileName
    interval: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    station: Annotated[list[str], Field(min_length=3, max_length=3)] | None = None
    down: Literal["positive", "negative", "both"] | None = None
    overlaps: Literal["trim"] | None = None
    composite: Positive | None = None


class Blocks(Section):
    origin: Annotated[list[Finite], Axes]
    size: Annotated[list[Positive], Axes]
    count: Annotated[list[Annotated[int, Field(ge=1, le=100_000)]], Axes]
    points: Annotated[list[Count], Axes] | None = None


class Spec(Unit):
    format: Literal[1]
    name: str | None = None
    samples: FileName | None = None
    holes: Holes | None = None
    columns: list[str] | None = None
    coordinates: Annotated[list[str], Axes] | None = None
    hole_id: str | None = None
    variables: Annotated[list[str], Field(min_length=1), _OR_ONE]
    missing: dict[str, StandIn] = Field(default_factory=dict)
    no_data: Codes = Field(default_factory=list)
    below_detection: Annotated[float, Field(ge=0, le=1)] | None = None  # the share of its limit that `<0.01` stands for
    grid: Blocks
    topography: FileName | None = None
    domains: Domains | None = None
    realisations: Annotated[int, Field(ge=1, le=MOST_REALISATIONS)] = 1
    seed: Annotated[int, Field(ge=0)] = 0
    neighbours: Annotated[int, Field(ge=2, le=200)] = NEIGHBOURS
    units: dict[str, Annotated[str, Field(max_length=40)]] | None = None  # labels, by variable and for `length`

    @property
    def dimensions(self) -> int:
        return len(self.coordinates or self.grid.origin)

    def built_grid(self) -> Grid:
        given = self.grid
        flat = {"origin": 0.0, "size": 1.0, "count": 1, "points": 1}
        lists: dict[str, Any] = {key: (*(getattr(given, key) or [1, 1]), third)[:3] for key, third in flat.items()}
        return Grid(**lists)

    def stand_in(self, name: str) -> float | str | None:
        return next((value for key, value in self.missing.items() if folded(key) == folded(name)), None)


def read_spec(path: Path) -> tuple[Spec, YamlLocation]:
    spec, spot = read_document(path, Spec, FORMAT)
    if (spec.samples is None) == (spec.holes is None):
        raise spot.error("must have either `samples`, a table of points, or `holes`, drill-hole tables. Give one.")
    _check_grid(spec, spot / "grid")
    taken = {"x", "y", "z", *([folded(spec.domains.column)] if spec.domains else [])}
    for index, name in enumerate(spec.variables):
        if folded(name) in taken:
            raise (spot / "variables" / index).error(
                f"has `{name}`, a name that is in use already. Remove or rename it."
            )
        taken.add(folded(name))
    for name in spec.units or ():
        if name not in (known := ["length", *spec.variables]):
            raise (spot / "units" / name).error(f"is neither `length` nor a variable. {suggest(name, known)}")
    if spec.dimensions == 2:
        for key, given in (("holes", spec.holes), ("topography", spec.topography)):
            if given:
                raise (spot / key).error("needs heights, but there are two coordinates. Give three.")
    if spec.holes and spec.columns:
        raise (spot / "columns").error("names the columns of `samples`. Give the tables of `holes` a header each.")
    if spec.domains:
        _check_domains(spec, spec.domains, spot / "domains")
    return spec, spot


def _check_grid(spec: Spec, spot: YamlLocation) -> None:
    for key, values in spec.grid:
        is_one_level = len(values or ()) == 3 and (key in ("origin", "size") or values[2] == 1)
        if values and len(values) != spec.dimensions and not is_one_level:
            raise (spot / key).error(f"has {len(values)} numbers for {spec.dimensions} coordinates. Give one for each.")
    grid = spec.built_grid()
    blocks, points = (x * y * z for x, y, z in (grid.count, grid.points))
    if blocks > MOST_BLOCKS or blocks * len(spec.variables) * spec.realisations > MOST_VALUES:
        raise (spot / "count").error(
            f"makes {blocks:,} blocks, but the limits are {MOST_BLOCKS:,} blocks and {MOST_VALUES:,} grades in all. "
            "Use larger blocks or fewer realisations."
        )
    if points > MOST_POINTS:
        raise (spot / "points").error(f"makes {points:,} points a block, of at most {MOST_POINTS}. [4, 4, 3] is usual.")


def _check_domains(spec: Spec, domains: Domains, spot: YamlLocation) -> None:
    if not domains.layers:
        for key in sorted(domains.model_fields_set & {"geometries", "thickness"}):
            raise (spot / key).error("belongs to simulated layers. Add `layers`, or remove it.")
    elif spec.dimensions == 2:
        raise (spot / "layers").error("needs heights, but there are two coordinates. Give three.")
    elif domains.blocks:
        raise (spot / "blocks").error("fixes the domains, but `layers` simulates them. Keep one.")
    elif len({folded(name) for name in domains.layers}) < len(domains.layers):
        raise (spot / "layers").error("names a layer twice. List each once, from the top down.")
    elif (domains.geometries or 1) > spec.realisations:
        raise (spot / "geometries").error(f"exceeds the {spec.realisations} realisations that share them. Give fewer.")
