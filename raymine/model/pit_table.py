"""The pit-by-pit table: nested shells, each with all that lies within it."""

from dataclasses import dataclass

from raymine.jit import Array


@dataclass(frozen=True)
class PitTable:
    scaled: tuple[str, ...]  # the parameters that the factors multiply; none if they multiply the blocks' net gains
    columns: dict[str, Array]  # by name, [shell]; NaN where there is no figure
    factor: Array  # [block]: that of the first shell that holds it, or NaN
    chance: Array | None  # [block]: the share of the realisations whose own ultimate pit holds it, if there are several

    @property
    def meaning(self) -> str:
        """What the factor is."""
        if self.scaled:
            return f"The factor multiplies {', '.join(self.scaled)}, and each block takes its best destination again."
        return (
            "The factor multiplies the net value of each block that gains. It is not a revenue factor: "
            "for those, name the prices with `--scale`."
        )
