"""Tables saved in random mixes of styles give their own numbers or an error, never other numbers."""

import gzip
import random

from raymine import InputError
from raymine.formats.tables.table import read_table


def saved(rng):
    """A file, and its columns of numbers by name."""
    delimiter, decimal = rng.choice(",;\t| "), rng.choice("..,")
    group = rng.choice(["", "", ".,"[decimal == "."], "'", *[" "] * (delimiter != " ")])
    count, quoted = rng.choice([1, 2, 5, 200]), rng.random() < 0.2
    digits = {name: rng.choice([0, 1, 2, 3, 4]) for name in rng.sample(["x", "Cu", "sg", "ton"], rng.randint(2, 4))}
    digits["grade"] = 2  # without any column of this kind, `1.234` can only be taken as it stands
    scale = {name: rng.choice([1, 10, 5000, 8e6]) for name in digits}
    numbers = {
        name: [round(rng.uniform(-0.1, 1) * scale[name], own) for _ in range(count)] for name, own in digits.items()
    }
    marks = str.maketrans({",": group, ".": decimal})
    columns = {name: [f"{value:,.{digits[name]}f}".translate(marks) for value in numbers[name]] for name in numbers}
    columns |= {
        name: rng.choices(["OX", "Stérile", "a b", "c;d", "7"], k=count) for name in ["rock"] * rng.randint(0, 1)
    }

    def line(cells):
        padding = " " * rng.randint(0, 1)
        return delimiter.join(f'"{cell}"' if quoted or delimiter in cell else cell + padding for cell in cells) + last

    last, names = delimiter * (rng.random() < 0.2), rng.sample(list(columns), len(columns))
    titles = rng.sample(["Block model", "Exported 12/03/2031, 10:15", "# units: m", "", "Rows: 200"], rng.randint(0, 3))
    lines = [*titles, line(names), *map(line, zip(*(columns[name] for name in names), strict=True))]
    content = rng.choice(["\n", "\r\n", "\r"]).join(lines + [""] * rng.randint(0, 2))
    content = content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(content) if rng.random() < 0.1 else content, numbers


def test_no_style_is_misread(tmp_path, count=300):
    refusals = []
    for seed in range(count):
        content, numbers = saved(random.Random(seed))
        (tmp_path / "a").write_bytes(content)
        try:
            table = read_table(tmp_path / "a")
            assert {name: table.numbers(table.require(name)).tolist() for name in numbers} == numbers, seed
        except InputError as error:
            refusals.append(f"{seed}: {error}")
    assert [message for message in refusals if "decimals or thousands" not in message] == []
    assert len(refusals) < count / 10
