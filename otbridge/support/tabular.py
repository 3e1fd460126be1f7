"""Results that show as tables in Jupyter, and turn into DataFrames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from otbridge.support.errors import InputError, OtbridgeError, suggestion

Rows = Iterable[dict[str, Any]]
_MOST_ROWS_SHOWN = 30


class Tabular(ABC):
    """A result that consists of named tables."""

    @abstractmethod
    def _tables(self) -> dict[str, Callable[[], Rows]]:
        """A function for each table's rows, by the table's name. Jupyter shows the first table."""

    def rows(self, table: str | None = None) -> list[dict[str, Any]]:
        """One of the tables, as a list of dicts. With no name, the first table."""
        tables = self._tables()
        if table is not None and table not in tables:
            raise InputError(f"There is no table '{table}'.{suggestion(table, tables)} They are: {', '.join(tables)}.")
        return list(tables[table or next(iter(tables))]())

    def to_frame(self, table: str | None = None) -> Any:
        """One of the tables, as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise OtbridgeError("A DataFrame needs pandas: pip install pandas. `rows()` does without it.") from None
        return pandas.DataFrame(self.rows(table))

    def _headline(self) -> list[str]:
        return [repr(self)]

    def _repr_html_(self) -> str:
        rows = self.rows()
        shown, hidden_count = rows[:_MOST_ROWS_SHOWN], len(rows) - _MOST_ROWS_SHOWN
        columns = list(dict.fromkeys(key for row in shown for key in row))
        lines = ["".join(f"<th>{escape(column)}</th>" for column in columns)]
        for row in shown:
            lines.append("".join(f"<td>{escape(_cell_text(row.get(column)))}</td>" for column in columns))
        above = "<br>".join(map(escape, self._headline()))
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        below = f"{hidden_count} more rows are in to_frame()." if hidden_count > 0 else ""
        return f"<p>{above}</p><table>{table}</table><p>{below}</p>"


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    return f"{value:,.2f}" if isinstance(value, float) else str(value)
