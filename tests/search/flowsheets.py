"""The few random cases that tests compile. Each new flowsheet takes seconds, so all tests share these."""

from tests.cases import RandomCase

SEEDS = (0, 1, 2, 3, 4, 13, 38, 80, 104, 201, 302, 404)  # the last has `risk` and `reacts_to`


def features(seed):
    """What a random case asks of the compiled flowsheet, the ledger and the moves."""
    spec = RandomCase(seed).spec
    found = {key for key in ("cash", "targets", "scenarios") if spec.get(key)}
    found |= {"paths" for value in spec["parameters"].values() if isinstance(value, dict) and "paths" in value}
    found |= {"several mines"} if len(spec["mines"]) > 1 else set()
    for mine in spec["mines"].values():
        found |= mine.keys() & {"holdout", "earliest", "smoothing", "sink_rate", "precedence"}
        found |= set() if "materials" in mine else {"no materials"}
        for material in mine.get("materials", {}).values():
            rules = material.keys() & {"decide", "clusters"}
            nodes = [spec["nodes"][to] for to in material["to"]]
            found |= {f"{rule} to a closed node" for rule in rules for node in nodes if "receives" in node}
            found |= {f"{rule} to fifo" for rule in rules for node in nodes if _mixing(node) == "fifo"}
    for node in spec["nodes"].values():
        found |= node.keys() & {"overflow", "releases"}
        found |= {"soft capacity" for most in node.get("capacity", {}).values() if "penalty" in str(most)}
        found |= {f"{_mixing(node)} overflow"} if "overflow" in node else set()
        if pile := node.get("stockpile"):
            kinds = [pile.get("reclaim", "fill"), f"lag {pile.get('lag', 1)}", *pile.keys() & {"opening"}]
            found |= {f"{_mixing(node)} {kind}" for kind in kinds}
        for output in node.get("outputs", {}).values():
            found |= {f"output lag {output.get('lag', 0)}", *output.keys() & {"carries"}}
            found |= {f"{output.get('split', 'planned')} split"} if len(output["to"]) > 1 else set()
    for location in [spec, *spec["mines"].values(), *spec["nodes"].values()]:
        for target in location.get("targets", {}).values():
            found |= {f"exponent {target.get('exponent', 1)}", *target.keys() & {"per"}}
            found |= {f"hard {side}" for side in target.keys() & {"min", "max"} if "penalty" not in target}
    return found


def _mixing(node):
    return node["stockpile"].get("mixing", "blend") if "stockpile" in node else None
