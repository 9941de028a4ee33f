"""Small problems whose plain figures would mislead."""

import raymine
from tests.cases import write_table
from tests.search.small import bench, mine, small_case


def overfed_mill(folder, penalty=3):
    """The mill has room for 10 tonnes, and earns 10 a tonne. The second block is ore in one held-out realisation only.

    To mine both blocks therefore earns 100 on the searched realisations, and 100 or 200 on the held-out ones.
    """
    pit = mine(holdout=2, attributes={"tonnes": "10 * g"})
    target = {"of": "tonnes", "max": 10} | ({"penalty": penalty} if penalty else {})
    nodes = {"mill": {"cash": "10 * tonnes", "targets": {"throughput": target}}}
    return small_case(folder, bench([1, 0], [1, 0], [1, 0], [1, 1]), nodes, pit)


def missed_grade(folder):
    """The grade may be 2. With one block in period 1 and two in period 2, the feed has these grades:

    1 and 1; 4 and 2.5, which is 20 and 10 of metal too much; and when held out, 2 and 2.25.
    """
    target = {"of": "metal", "per": "tonnes", "max": 2, "penalty": 0.001}
    nodes = {"mill": {"cash": "metal", "targets": {"grade": target}}}
    return small_case(folder, bench([1, 1, 1], [4, 2, 3], [2, 2, 2.5]), nodes, mine(holdout=1), periods=2)


def evaluate_schedule(folder, problem, *periods):
    """The run folder."""
    write_table(folder / "plan" / "schedule.csv", {"block": range(len(periods)), "period": periods})
    raymine.evaluate(problem, folder / "plan", out=folder / "run")
    return folder / "run"
