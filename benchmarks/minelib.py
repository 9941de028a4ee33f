"""MineLib's schedules against the published values. Name instances, as in `kd.cpit`, to run only those.

Each written schedule is checked and valued again from MineLib's own files, by code that shares nothing with raymine.
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path

from benchmarks.common import DATA, heading, row, run

# The seconds, the value to compare with (best known for CPIT, the .sol file's for PCPSP) and the published LP bound.
CASES = {
    "newman1.cpit": (60, 24_176_865, 24_486_184),
    "kd.cpit": (60, 409_106_516, 409_498_555),
    "marvin.cpit": (60, 858_409_310, 863_916_131),
    "newman1.pcpsp": (60, 23_658_230, 24_486_549),
    "kd.pcpsp": (60, 406_871_207, 410_891_003),
    "marvin.pcpsp": (60, 885_968_070, 911_704_665),
    "zuck_large.cpit": (600, 57_277_015, 57_389_094),
    "mclaughlin_limit.cpit": (600, 1_078_668_779, 1_078_979_501),
}


def checked_value(instance: Path, schedule: Path) -> float:
    with schedule.open() as file:
        mined = {line["block"]: line for line in csv.DictReader(file) if line["period"] != "0"}
    period = {block: int(line["period"]) - 1 for block, line in mined.items()}
    for line in instance.with_suffix(".prec").read_text().splitlines():
        block, _, *above = line.split() or ["", ""]
        assert block not in period or all(period.get(other, 1e9) <= period[block] for other in above), line

    sections: dict[str, list[list[str]]] = defaultdict(list)
    for line in filter(str.strip, instance.read_text().splitlines()):
        if line[0].isalpha():
            key, _, line = line.partition(":")
        if line.strip():
            sections[key].append(line.split())
    used: dict[tuple[str, int], float] = defaultdict(float)
    for block, *destination, resource, amount in sections["RESOURCE_CONSTRAINT_COEFFICIENTS"]:
        if block in mined and destination in ([], [mined[block]["destination"]]):
            used[resource, period[block]] += float(amount)
    for resource, when, kind, limit in sections["RESOURCE_CONSTRAINT_LIMITS"]:
        assert kind == "L" and used[resource, int(when)] <= float(limit) * (1 + 1e-9), (resource, when)
    growth = 1 + float(sections["DISCOUNT_RATE"][0][0])
    return sum(
        float(values[int(mined[block]["destination"] or 0)]) / growth ** period[block]
        for block, *values in sections["OBJECTIVE_FUNCTION"]
        if block in mined
    )


def main() -> None:
    heading("Instance", "`--time`", "Objective", "Of the reference", "Bound", "Over the LP bound", "Gap", "Memory")
    for name in sys.argv[1:] or CASES:
        seconds, reference, published = CASES[name]
        instance = DATA / "minelib" / Path(name).stem / name
        result = run(name, "solve", instance, "--time", seconds)
        objective, bound, gap = (result.summary[key] for key in ("objective", "bound", "gap"))
        assert abs(checked_value(instance, result.folder / "schedule.csv") / objective - 1) < 1e-9
        bounds = f"{bound:,.0f}", f"{bound / published - 1:.4%}", f"{gap:.2%}"
        row(name, seconds, f"{objective:,.0f}", f"{objective / reference:.3%}", *bounds, f"{result.gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
