"""MineLib's schedules against the published values. `kd.cpit=60` runs only that one, for 60 s.

Each written schedule is checked and valued again from MineLib's own files, by code that shares nothing with raymine.
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path

from benchmarks.common import DATA, SEEDS, heading, row, run

# The seconds, the value to compare with (best known for CPIT, the .sol file's for PCPSP) and the published LP bound.
CASES = {
    "newman1.cpit": (120, 24_176_865, 24_486_184),
    "kd.cpit": (120, 409_106_516, 409_498_555),
    "marvin.cpit": (120, 858_409_310, 863_916_131),
    "kd.pcpsp": (30, 406_871_207, 410_891_003),
    "marvin.pcpsp": (30, 885_968_070, 911_704_665),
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
    heading("Instance", "`--time`", "Objective", "Of the reference", "Over seeds", "Of the LP bound", "Gap", "Memory")
    for name, _, given in (each.partition("=") for each in sys.argv[1:] or CASES):
        usual, reference, published = CASES[name]
        seconds = int(given or usual)
        instance, runs = DATA / "minelib" / Path(name).stem / name, []
        for seed in SEEDS if seconds <= 120 else SEEDS[:1]:
            runs.append(run(f"{name}-{seed}", "solve", instance, "--time", seconds, "--seed", seed))
            checked = checked_value(instance, runs[-1].folder / "schedule.csv")
            assert abs(checked / runs[-1].summary["objective"] - 1) < 1e-9
        runs.sort(key=lambda each: each.summary["objective"])
        middle = runs[len(runs) // 2]
        low, value, high = (each.summary["objective"] for each in (runs[0], middle, runs[-1]))
        spread = f"{low / reference:.3%} to {high / reference:.3%}" if runs[1:] else ""
        shares = f"{value / reference:.3%}", spread, f"{value / published:.2%}", f"{middle.summary['gap']:.2%}"
        row(name, seconds, f"{value:,.0f}", *shares, f"{middle.gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
