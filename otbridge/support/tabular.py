"""Results that show as tables in Jupyter, and turn into DataFrames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from html import escape
from itertools import islice
from typing import Any

from otbridge.support.errors import InputError, OtbridgeError, suggestion

Rows = Iterable[dict[str, Any]]
_MOST_ROWS_SHOWN = 30


class Tabular(ABC):
    @abstractmethod
    def _tables(self) -> dict[str, Callable[[], Rows]]:
        """By name. The first is the one that is shown."""

    def rows(self, table: str | None = None) -> list[dict[str, Any]]:
        """One of its tables, as a list of dicts. With no name, the first."""
        tables = self._tables()
        if table is not None and table not in tables:
            raise InputError(f"There is no table '{table}'.{suggestion(table, tables)} They are: {', '.join(tables)}.")
        return list(tables[table or next(iter(tables))]())

    def to_frame(self, table: str | None = None) -> Any:
        """The same as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise OtbridgeError("A DataFrame needs pandas: pip install pandas. `rows()` does without it.") from None
        return pandas.DataFrame(self.rows(table))

    def _headline(self) -> list[str]:
        return [repr(self)]

    def _repr_html_(self) -> str:
        rows = self.rows()
        columns = list(dict.fromkeys(key for row in islice(rows, _MOST_ROWS_SHOWN) for key in row))
        lines = ["".join(f"<th>{escape(column)}</th>" for column in columns)]
        for row in islice(rows, _MOST_ROWS_SHOWN):
            lines.append("".join(f"<td>{escape(_shown(row.get(column)))}</td>" for column in columns))
        more = [f"{len(rows) - _MOST_ROWS_SHOWN} more rows are in to_frame()."] * (len(rows) > _MOST_ROWS_SHOWN)
        above, below = (f"<p>{'<br>'.join(map(escape, each))}</p>" for each in (self._headline(), more))
        return f"{above}<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>{below}"


def _shown(value: object) -> str:
    return "" if value is None else f"{value:,.2f}" if isinstance(value, float) else str(value)
