"""The files beside a Matrix Market file that name its genes and its cells."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.dialect import is_comment, lines_of, split
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.names import heads_names, is_numbering, kept_apart, words
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.values import Stored, Values
from fbia_dask.notices import some

# In order of preference: Cell Ranger, STARsolo, bustools, Parse and the Expression Atlas.
_OF_GENES = ("features", "genes", "gene", "rows", "rownames")
_OF_CELLS = ("barcodes", "barcode", "cells", "cell", "cols", "colnames")
_PLAIN_WORDS = {
    *_OF_GENES,
    *_OF_CELLS,
    *words("matrix mtx counts count all metadata names ids tsv csv txt gz bz2 xz zst zip"),
}
_LIST = re.compile(r".*(\.(tsv|csv|txt)|mtx_\w+)(\.(gz|bz2|xz|zst|zip))?", re.IGNORECASE)
_MATRIX = re.compile(r".*\.mtx(\.\w+)?", re.IGNORECASE)
_FEATURE_COLUMNS = ("gene_id", "gene_name", "feature_type")


@dataclass(frozen=True)
class _Companion:
    source: str
    rows: list[list[str]]

    def fits(self, count: int) -> bool:
        return len(self.rows) == count + self.has_header

    @property
    def has_header(self) -> bool:
        first = self.rows[0]
        short = len(self.rows) > 1 and len(first) < len(self.rows[1])  # as R writes it
        headed = any(heads_names(cell) or cell in ("x", "bc_wells") for cell in filter(None, first))
        return short or headed or (len(first) > 1 and not first[0]) or first == ["0"]

    def columns(self, headings: tuple[str, ...]) -> dict[str, list[str]]:
        """Return the columns by heading, names first. `headings` serve if it has no header."""
        rows = self.rows[self.has_header :]
        width = max(map(len, rows))
        header = [*headings, *(f"column {at + 1}" for at in range(len(headings), width))]
        if self.has_header:
            header = [""] * (width - len(self.rows[0])) + self.rows[0]
        cells = zip(*(row + [""] * (width - len(row)) for row in rows), strict=True)
        columns = list(zip(kept_apart(header), map(list, cells), strict=False))
        columns = [(heading, cells) for heading, cells in columns if any(cells)]
        return dict(columns[len(columns) > 1 and is_numbering(columns[0][1]) :])


def named_by_companions(
    file: File, size: tuple[int, int], stored: Callable[[bool], Stored], request: Request
) -> Matrix:
    """Build a matrix whose genes and cells are named by the files beside it.

    `stored` is called with whether genes are in rows, once that is known, and gives the values.
    """
    genes, cells = (_companion(file, roles, request) for roles in (_OF_GENES, _OF_CELLS))
    stated = request.heed("orientation")
    if genes is None and cells is None and stated == "auto":
        raise InputError(
            f"{file.name} names neither genes nor cells. Put features.tsv and barcodes.tsv beside "
            "it, with the same prefix if it has one; or state --orientation to have them numbered."
        )
    possible = [
        in_rows
        for in_rows in (True, False)
        if stated != ("samples-in-rows" if in_rows else "genes-in-rows")
        and (genes is None or genes.fits(size[not in_rows]))
        and (cells is None or cells.fits(size[in_rows]))
    ]
    if not possible:
        listed = [f"{c.source} lists {len(c.rows) - c.has_header:,}" for c in (genes, cells) if c]
        raise InputError(
            f"{file.name} has {size[0]:,} rows and {size[1]:,} columns, but "
            f"{' and '.join(listed)}. Check that the files are whole and belong together"
            + ("." if stated == "auto" else ", and check --orientation.")
        )
    if len(possible) == 2:
        request.warn(
            f"{file.name} is square; its rows were taken for genes, as 10x writes them. If they "
            "are cells, state --orientation samples-in-rows."
        )
    of_genes = genes.columns(_FEATURE_COLUMNS) if genes else {}
    if genes and not genes.has_header and len(set(of_genes.get("feature_type", ()))) > 20:
        of_genes["column 3"] = of_genes.pop("feature_type")
    of_cells = cells.columns(("barcode",)) if cells else {}
    heading = next(iter(of_genes), "")
    return Matrix(
        file.name,
        Values.of(stored(possible[0])),
        of_genes.pop(heading, None),
        next(iter(of_cells.values()), None),
        Sheet.of(list(of_cells), of_cells.values()) if len(of_cells) > 1 else Sheet(),
        of_genes,
        heading,
    )


def _companion(file: File, roles: tuple[str, ...], request: Request) -> _Companion | None:
    if (path := _beside(file.path, roles)) is None:
        return None
    listing = File(path, shown=str(Path(file.name).with_name(path.name)))
    lines = [line for _, _, line in lines_of(listing.text_for(request)) if not is_comment(line)]
    last = lines[-1] if lines else ""
    quoted = '" ' in last or re.match(r"\S+ \S+$", last)
    delimiter = next((d for d in "\t,;" if d in last), " " if quoted else "\t")
    rows = [row for line in lines if any(row := split(line, delimiter))]
    if not rows:
        raise InputError(f"{listing.name} lists no names. Copy it again.")
    return _Companion(listing.name, rows)


def _beside(matrix: Path, roles: tuple[str, ...]) -> Path | None:
    """Find the file beside `matrix` that has one of the `roles`, such as genes or barcodes.

    Prefixes are compared, since an archive puts many samples in one folder, each with its own.
    """
    paths = sorted(path for path in matrix.parent.iterdir() if not path.name.startswith("."))
    own = set(words(matrix.name))
    alone = sum(bool(_MATRIX.fullmatch(path.name)) for path in paths) <= 1
    ranked = {}
    for path in filter(lambda path: _LIST.fullmatch(path.name), paths):
        # The last such word tells: cells_x_genes.barcodes.txt lists cells.
        role = next((w for w in words(path.name)[::-1] if w in _OF_GENES + _OF_CELLS), None)
        prefix = set(words(path.name)) - _PLAIN_WORDS
        if role in roles and (prefix <= own or (alone and roles.index(role) < 2)):
            ranked[path] = (prefix <= own, len(prefix & own), -roles.index(role), -len(prefix))
    best = [path for path, rank in ranked.items() if rank == max(ranked.values())]
    if len({File(path).stem for path in best}) > 1:
        names = some(path.name for path in best)
        raise InputError(f"Any of {names} may belong to {matrix.name}. Keep only one beside it.")
    return best[0] if best else None
