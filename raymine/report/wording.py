"""Numbers as pages and printed tables spell them."""

from raymine.model.flowsheet import Flowsheet
from raymine.model.result import Percentiles

MONEY = "currency units"  # where no currency is named


def name_money(flowsheet: Flowsheet) -> str:
    return flowsheet.units.get("currency", MONEY)


def short(value: float, sign: bool = False) -> str:
    """To four digits, with the letters that plotly puts on axes, as in `1.234 B`."""
    value, plus = float(f"{value:.4g}") + 0.0, "+" if sign and value else ""
    for size, unit in ((1e9, "B"), (1e6, "M")):
        if size <= abs(value) < 1e13:
            return f"{value / size:{plus}#.4g}".removesuffix(".") + f"\N{NO-BREAK SPACE}{unit}"
    return f"{value:{plus},.0f}" if 1000 <= abs(value) < 1e6 else f"{value:{plus}.4g}"


def percent(share: float, places: int = 0, sign: bool = False) -> str:
    """Only none reads as 0 %, and only all as 100 %."""
    while places < 4 and round(100 * share, places) in (0, 100) and abs(share - round(share)) > 1e-7:
        places += 1
    return f"{round(100 * share, places) + 0.0:{'+' if sign else ''}.{places}f}\N{NO-BREAK SPACE}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def spell_rates(irr: Percentiles | None) -> list[str]:
    return ["none" if rate is None else percent(rate, 1) for rate in irr or (None,) * 3]


def spell_years(payback: Percentiles | None) -> list[str]:
    return ["never" if years is None else f"{years:.1f}\xa0years" for years in payback] if payback else ["none"] * 3
