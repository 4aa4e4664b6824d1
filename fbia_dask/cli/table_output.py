"""A store and a destination, for the commands that compute a table."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from fbia_dask.cli.table_flags import destination, take_naming
from fbia_dask.errors import InputError
from fbia_dask.notices import logger

if TYPE_CHECKING:
    from fbia_dask.results.tables.table import Table


class TableOutput:
    def __init__(
        self,
        store: Path,
        naming: Sequence[str | None],
        out: str | None,
        format: str | None,
        names: str | None,
    ) -> None:
        from fbia_dask.results.export.writing import Export
        from fbia_dask.results.finished import FinishedRun
        from fbia_dask.results.opened import names_for

        self._export = Export(destination(out, format), format, names)
        if self._export.format == "graphml":
            raise InputError("This is a table, not a graph. Use TSV, CSV, Parquet or xlsx.")
        self.run = FinishedRun(store)
        self.names = names_for(self.run, *naming)

    @classmethod
    def taking(cls, store: Path, options: dict[str, Any]) -> Self:
        """Removes the values of `output_flags` from a command's options."""
        files = [options.pop(name) for name in ("out", "format", "names")]
        return cls(store, take_naming(options), *files)

    def write(self, compute: Callable[[], "Table"]) -> int:
        """Opens the destination first, so that a bad path costs no computing. Returns the rows."""
        from fbia_dask.results.tables.kind import network_kind
        from fbia_dask.results.tables.table import described

        export = self._export
        with export.open(self.run.path) as stream:
            export.write_table(described(compute(), self.run, self.names), stream)
        logger.info(str(network_kind(self.run)))
        if isinstance(export.target, Path):
            logger.info(f"Wrote {export.rows:,} row(s) to {export.target}")
        return export.rows
