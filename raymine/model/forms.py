"""The forms that values take in problem files and SPECs, and the base of their sections."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from raymine.errors import suggest

_WITH_UNIT = r"^[0-9.]+( *[A-Za-z/]+|([, ][0-9]{3})+)$"


def is_number(value: Any) -> bool:
    return (type(value) is int and abs(value) < 1e308) or (isinstance(value, float) and not math.isnan(value))


def periodic(value: Any) -> Any:
    if is_number(value) or (isinstance(value, list) and all(map(is_number, value))):
        return value
    if isinstance(value, dict) and value and all(str(key).isdecimal() and is_number(value[key]) for key in value):
        return {int(key): number for key, number in value.items()}
    raise ValueError("must be a number, a list with a number per period, or a map such as {1: 42, 6: 45}")


def _periodic_or_formula(value: Any) -> Any:
    if isinstance(value, str) and re.search(_WITH_UNIT, value):
        raise ValueError("must be a plain number such as 25e6, with no unit and no marks between thousands")
    return value if isinstance(value, str) else periodic(value)


def as_formula(value: Any) -> Any:
    if isinstance(value, bool):
        return str(int(value))
    return repr(value) if is_number(value) else value


def _stand_in(value: Any) -> float | str:
    if isinstance(value, str) or (is_number(value) and math.isfinite(value)):
        return value
    raise ValueError("must be a number, a text or `keep`")


def short_form(expand: Callable[[Any], Any], accepts: Any) -> BeforeValidator:
    return BeforeValidator(expand, json_schema_input_type=accepts)


def has_words(value: Any) -> bool:
    """Whether a value is a map of keys and not a map of periods or azimuths."""
    return isinstance(value, dict) and any(str(key)[:1].isalpha() for key in value)


class NamedPart(str):
    """A file's name, with that of the sheet, element or layer that is meant."""

    part: str


def part_of(name: str) -> str | None:
    return name.part if isinstance(name, NamedPart) else None


def _file_name(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, dict) and value.keys() == {"file", "name"} and isinstance(value["file"], str):
        name, part = NamedPart(value["file"]), value["name"]
        if isinstance(part, str) or is_number(part):
            name.part = str(part)
            return name
    raise ValueError("must be a file's name, or a sheet, element or layer of one as {file: FILE, name: NAME}")


class PartOfFile(BaseModel):
    """A sheet of a workbook, an element of an OMF file or a layer of a DXF file."""

    model_config = ConfigDict(extra="forbid")
    file: str
    name: str | float


FileName = Annotated[str, PlainValidator(_file_name, json_schema_input_type=str | PartOfFile)]
Periodic = float | list[float] | dict[int, float]
ByPeriod = Annotated[Any, PlainValidator(periodic, json_schema_input_type=Periodic)]
LimitFormula = Annotated[str, Field(json_schema_extra={"not": {"pattern": _WITH_UNIT}})]
ByPeriodOrFormula = Annotated[Any, PlainValidator(_periodic_or_formula, json_schema_input_type=Periodic | LimitFormula)]
Price = Annotated[
    Any,
    PlainValidator(
        lambda value: value if value == "hard" else periodic(value), json_schema_input_type=Periodic | Literal["hard"]
    ),
]
Formula = Annotated[str, short_form(as_formula, str | float | bool)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Codes = Annotated[
    list[Finite], Field(max_length=100), short_form(lambda v: [v] if is_number(v) else v, list[float] | float)
]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Length = Annotated[float, Field(ge=1e-6, le=1e6)]
Count = Annotated[int, Field(ge=1)]
Rate = Annotated[float, Field(ge=0, le=1)]
StandIn = Annotated[Any, PlainValidator(_stand_in, json_schema_input_type=float | str)]
OR_ONE_TEXT = short_form(lambda v: [v] if isinstance(v, str) else v, list[str] | str)  # for a list of texts


@dataclass(frozen=True)
class Unknown:
    """Stands for the value of an unknown key, so that its remedy reaches the error beside all others."""

    remedy: str


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if given is None:
            return {}
        if not isinstance(given, dict):
            return given
        known = cls.model_fields
        return {key: value if key in known else Unknown(suggest(str(key), known)) for key, value in given.items()}
