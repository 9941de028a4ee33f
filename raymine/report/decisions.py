"""A plan's strategy in words."""

from collections.abc import Iterator

import numpy as np

from raymine.jit import Array
from raymine.model.business import TOP
from raymine.model.flowsheet import Flowsheet
from raymine.report.wording import short


def describe_strategy(flowsheet: Flowsheet) -> Iterator[str]:
    """A sentence for each decision of the flowsheet's strategy."""
    business, strategy, levels = flowsheet.business, flowsheet.strategy, flowsheet.levels
    if strategy is None or levels is None:
        return
    is_running = flowsheet.is_open(TOP)
    for name in business.lives:
        place, is_open = "the complex" if name == TOP else name, flowsheet.is_open(name)
        if not is_open.any():
            yield f"Never open {place}."
        elif name == TOP and not is_open.all():
            yield f"Close the complex at the end of period {is_open.sum()}."
        else:
            yield f"Run {place} in {name_periods(is_open)}." + " A longer horizon might pay." * bool(name == TOP)
    for column, (name, investment) in enumerate(business.investments.items()):
        bought, serving = strategy[:, column], levels[:, column] * is_running
        if not bought.any():
            yield f"Do not buy {name}."
            continue
        when = ", ".join(f"{bought[period]} in period {period + 1}" for period in np.flatnonzero(bought))
        what = f"{name} in {name_periods(bought > 0)}" if investment.most == 1 else f"{name}: {when}"
        most = f", with up to {serving.max()} at once" * (investment.most > 1)
        service = f" In service in {name_periods(serving > 0)}{most}." * bool(serving.any())
        yield f"Buy {what}, for {short(float(bought @ investment.cost))}.{service}"
    for column, (name, mode) in enumerate(business.modes.items(), len(business.investments)):
        chosen = {option: (strategy[:, column] == at) & is_running for at, option in enumerate(mode.options)}
        if runs := [f"{option} in {name_periods(own)}" for option, own in chosen.items() if own.any()]:
            yield f"Set {name} to {', and to '.join(runs)}."


def name_periods(mask: Array) -> str:
    """As in `periods 1 to 4 and 7`. The [period] mask must hold for some."""
    first, end = np.flatnonzero(np.diff(mask * 1, prepend=0, append=0)).reshape(-1, 2).T
    *others, last = (
        f"{low + 1} to {high}" if high > low + 1 else str(high) for low, high in zip(first, end, strict=True)
    )
    return f"period{'s' * int(mask.sum() > 1)} " + (f"{', '.join(others)} and " if others else "") + last
