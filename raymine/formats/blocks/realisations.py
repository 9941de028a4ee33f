"""A mine's tables: its block file, and its realisations where they are files or stacked in one."""

import math
from pathlib import Path

import numpy as np

from raymine.formats.blocks.geometry import Layout, read_layout, stated_grid
from raymine.formats.blocks.positions import position_columns
from raymine.formats.document import YamlLocation
from raymine.formats.tables.table import Table, read_table
from raymine.jit import Array
from raymine.model import schema
from raymine.model.forms import part_of


class Tables:
    """`main` gives the blocks. `each` has a table per realisation, unless they are columns of `main`."""

    def __init__(self, spec: schema.Mine, spot: YamlLocation) -> None:
        self._spec, self._spot = spec, spot
        self.notes: list[str] = []
        paths = self._files()
        if not (spec.blocks or paths):
            raise spot.error("lacks the key `blocks`. Add it, with the path of the block file.")
        first = self._read(spot.file(spec.blocks), "blocks") if spec.blocks else self._read(paths[0], "realisations")
        layers = self._layers(first, self._block_count(first))
        self.main = layers[0]
        self.each = [] if spec.blocks else layers
        for path in paths[0 if spec.blocks else 1 :]:
            self.each += self._layers(self._read(path, "realisations"), len(self.main))
        if spec.blocks and len(layers) > 1:
            self.each = self._taken(layers)
        elif len(self.each) > len(paths) > 1 and not self.each[0].grid:  # a finer grid would look the same
            count = f"{len(paths)} files, which are taken to stack {len(self.each)} realisations"
            self.notes.append((spot / "realisations").place.say(f"names {count} of {len(self.main):,} blocks."))
        self._check_count(len(self.each))

    def described(self) -> str:
        main, files = self.main, dict.fromkeys(table.path.name for table in self.each)
        form = [main.kind, *["decimal commas"] * (main.decimal == ","), *[main.encoding] * (main.encoding != "UTF-8")]
        header = f", names on line {main.header.line}" if (main.header.line or 1) > 1 and main.kind != "GSLIB" else ""
        ends = " to ".join(dict.fromkeys([*files][:1] + [*files][-1:]))
        return f"{main.path.name}: {', '.join(form)}{header}, {len(main):,} rows" + f"; realisations in {ends}" * bool(
            ends
        )

    def _files(self) -> list[Path]:
        pattern = self._spec.realisations
        if not isinstance(pattern, str):
            return []
        if not (paths := self._spot.inputs.matching(pattern, (self._spot / "realisations").place)):
            raise (self._spot / "realisations").error(f"is `{pattern}`, which matches no file. Correct the pattern.")
        self._check_count(len(paths))
        return paths

    def _check_count(self, count: int) -> None:
        if count > schema.MOST_REALISATIONS:
            limit = schema.MOST_REALISATIONS
            raise (self._spot / "realisations").error(f"come to {count:,}, above the limit of {limit:,}. Use fewer.")

    def _read(self, path: Path, key: str) -> Table:
        part = part_of(self._spec.blocks or "") if key == "blocks" else None
        table = read_table(path, (self._spot / key).place, columns=self._spec.columns, blank_rows=True, part=part)
        if not len(table):
            raise table.header.error("the table has no rows. Export the blocks again.")
        return table

    def _block_count(self, table: Table) -> int:
        """The grid's cells, or the rows before a GSLIB file's positions start again."""
        if grid := stated_grid(table, self._spec, self._spot):
            return math.prod(grid.count)
        if table.kind == "GSLIB" and (columns := position_columns(table, self._spec, self._spot)):
            return period_of(table, columns)
        if not (count := len(table.without_blank_rows())):
            raise table.header.error("the table has no rows. Export the blocks again.")
        return count

    def _layers(self, table: Table, count: int) -> list[Table]:
        """The table's stacked realisations. In file order, a row of blanks may be a block without values."""
        if len(table) == count:
            return [table]
        filled = table.without_blank_rows()
        if table.kind != "GSLIB" or len(table) % count:
            if len(filled) < count < len(table) and not len(table.part(slice(count, None)).without_blank_rows()):
                return [table.part(slice(count))]
            return [filled if len(filled) == count else table]
        if table.grid and table.grid.realisations not in (None, len(table) // count):
            raise table.header.error(
                f"it states {table.grid.realisations} realisations but holds {len(table) // count}. Copy it again."
            )
        self._check_count(len(table) // count)
        return [table.part(slice(start, start + count)) for start in range(0, len(table), count)]

    def _taken(self, layers: list[Table]) -> list[Table]:
        wanted, table = self._spec.realisations, layers[0]
        stacked = f"{table.path.name} stacks {len(layers)} realisations of {len(table):,} blocks"
        if isinstance(wanted, str):
            raise (self._spot / "realisations").error(f"names files, but {stacked} itself. Give a number.")
        if wanted > len(layers) or "realisations" not in self._spec.model_fields_set:
            raise (self._spot / "realisations").error(
                f"is {wanted}, but {stacked}. Write `realisations: {len(layers)}`, or correct the grid."
            )
        if wanted < len(layers):
            self.notes.append((self._spot / "realisations").place.say(f"takes {wanted}, though {stacked}."))
        return layers[:wanted]

    def rows_in(self, other: Table, layout: Layout) -> Array:
        """The row of each part in a realisation's table: by position if it has positions, or else in the same order."""
        main = self.main
        if len(other) != len(main):
            raise other.header.error(
                f"there are {len(other):,} rows, but {len(main):,} in {main.path.name}. Give each file the same blocks."
            )
        found = [other.find(main.names[column]) for column in layout.columns]
        pairs = [(own, column) for own, column in zip(found, layout.columns, strict=True) if own is not None]
        if len(pairs) < 3 or all(other.data.column(own).equals(main.data.column(column)) for own, column in pairs):
            return layout.order
        assert layout.centre is not None and layout.cells is not None
        spec = self._spec.model_copy(update={"block_size": list(layout.cells.size)})
        own = read_layout(other, spec, self._spot)
        moved = (np.abs(own.centre - layout.centre) > np.array(layout.cells.size) / 4).any(axis=1)
        if moved.any():
            raise other.place(own.order[moved.argmax()]).error(
                f"from this block on, the positions are not those of {main.path.name}. Give each file the same blocks."
            )
        return own.order


def period_of(table: Table, columns: list[int]) -> int:
    """After how many rows the positions repeat, as they do in stacked realisations."""
    position = np.column_stack([table.numbers(column) for column in columns])
    for count in np.flatnonzero((position == position[0]).all(axis=1))[1:2]:
        if len(table) % count == 0 and (position.reshape(-1, count, 3) == position[:count]).all():
            return int(count)
    return len(table)
