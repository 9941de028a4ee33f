"""The papers' cases at full size. Name parts from `PARTS` to run only those; `gold=60` sets a part's seconds."""

from statistics import median

from benchmarks.common import SEEDS, Run, example, heading, millions, row, run, run_parts

PAPER_ANNEALING = 1_077_919_225  # from `python -m benchmarks.paper_reference`, in 1,800 s


def solved(name: str, seconds: object, *options: object) -> Run:
    return run(f"{name}-{seconds}", "solve", example(name), "--time", seconds, *options)


def gold(seconds: str = "600") -> None:
    heading("gold", "Objective", "Bound", "Gap", "Memory")
    done = solved("gold", seconds)
    objective, bound, gap = (done.summary[key] for key in ("objective", "bound", "gap"))
    row(f"`--time {seconds}`", millions(objective), millions(bound), f"{gap:.2%}", f"{done.gigabytes:.1f} GB")


def annealing() -> None:
    """A hundredth of the time that the paper's annealing had, on one core as it was."""
    heading("copper-gold", "Seconds", "Objective", "Over seeds")
    row("the paper's annealing, from an empty pit", "1,800", millions(PAPER_ANNEALING), "")
    values = [solved("copper-gold", 18, "--seed", seed, "--islands", 1).summary["objective"] for seed in SEEDS]
    row("`auto`, one island", 18, millions(median(values)), f"{millions(min(values))} to {millions(max(values))}")


def against_long(name: str, short: list[Run], seconds: str, long: str) -> None:
    reference = solved(name, long)
    heading(name, "Objective", "Of the long run", "Gap", "In all", "Memory")
    for given, done in (*((seconds, each) for each in short), (long, reference)):
        objective, gap = done.summary["objective"], done.summary["gap"]
        share, proven = f"{objective / reference.summary['objective']:.2%}", "" if gap is None else f"{gap:.1%}"
        costs = f"{done.seconds / 60:.1f} min", f"{done.gigabytes:.1f} GB"
        row(f"`--time {given} --seed {done.summary['seed']}`", millions(objective), share, proven, *costs)


def copper_gold(seconds: str = "60", long: str = "1800") -> None:
    against_long("copper-gold", [solved("copper-gold", seconds, "--seed", seed) for seed in SEEDS], seconds, long)


def three_pits(seconds: str = "860", long: str = "3600") -> None:
    """The short run leaves room for reading and writing within 15 minutes."""
    against_long("three-pits", [solved("three-pits", seconds)], seconds, long)


PARTS = {"gold": gold, "annealing": annealing, "copper-gold": copper_gold, "three-pits": three_pits}

if __name__ == "__main__":
    run_parts(PARTS)
