"""Plain tables, which read as well in a pipe or a journal as on a terminal."""

from collections.abc import Mapping, Sequence

import click

from spcflow.core.names import counted, printable

__all__ = ["counted", "print_table"]


def print_table(rows: Sequence[Mapping[str, object]], *, stderr: bool = False) -> None:
    """Rows under their keys. No cell is cut short, and a column with nothing in it is left out."""
    from rich.cells import cell_len

    columns = []
    for heading in rows[0] if rows else ():
        values = [row[heading] for row in rows]
        if all(value in (None, "") for value in values):
            continue
        cells = [heading, *map(_cell, values)]
        width = max(map(cell_len, cells))
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        numeric = any(isinstance(value, int | float) for value in values)
        columns.append([gap + cell if numeric else cell + gap for cell, gap in zip(cells, gaps, strict=True)])
    for number, line in enumerate(zip(*columns, strict=True)):
        click.secho("  ".join(line).rstrip(), bold=number == 0 or None, err=stderr)


def _cell(value: object) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.10g}" if abs(value) >= 1e5 else f"{value:.5g}"
    return "" if value is None else printable(str(value))
