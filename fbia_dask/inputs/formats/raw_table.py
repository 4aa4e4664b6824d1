"""A table whose rows and columns are not yet known to be genes or samples."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.numerals import MISSING_WORDS, Numerals, looks_missing, looks_numeric
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.names import (
    MISSING,
    counted,
    fold,
    heads_genes,
    heads_names,
    is_numbering,
    kept_apart,
    letters,
    trimmed,
    words,
)
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.size_limits import check_selection
from fbia_dask.inputs.values import Parts
from fbia_dask.notices import Notice, some

if TYPE_CHECKING:
    import pyarrow as pa

Column: TypeAlias = "np.ndarray | pa.Array | pa.ChunkedArray"
"""Numbers are kept in NumPy, and text in Arrow."""

_PLAIN_NUMBER = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)$"
_GENE_ANNOTATION = re.compile(
    r"(gene|transcript|effective|eff|exon|feature|chrom|tx|protein|probe|seq(uence)?)?"
    r"(length|start|end|stop|width|biotype|description|chr|chrom|chromosome(name)?|strand"
    r"|(start|end)?pos(ition)?|gc(content)?)(bp)?|tss|seqnames?|total|unnamed\d+|tax(on)?id"
    # Of mass spectrometry.
    r"|(row|average|avg|med(ian)?|calc|exact|neutral|monoisotopic|precursor)?"
    r"(mz|mass|rt|ret(ention)?(time|index)|charge|mw|mol(ecular)?weight|pi)"
    r"(min(utes)?|max|med|s|sec(onds)?|k?da)?|(row|alignment|compound|peak)id|npeaks"
    r"|(n|num(ber)?(of)?)?(razor|unique|proteotypic|total)*(peptides|sequences|psms?|aas|proteins)"
    r"|(sequence|protein)coverage|pep|(protein|peptide|maxpep)(prob(ability)?|score)"
    r"|referenceintensity"
    # What differential-expression tools and spreadsheets append.
    r"|log2?(fc|foldchange|cpm)|foldchange|lfcse|ave(rage)?(expr|expression)?|(base|row)?means?"
    r"|(adj)?[pq]val(ue)?|padj|fdr|stat|median|sum|sd|stdev|variance"
)
_STATISTIC = re.compile(
    r"\b(detection ?(p|score)|(detection ?)?[pq] ?val(ue)?s?|padj|fdr$|log2? ?(fc|fold ?change)"
    r"|fold ?change|std ?(err|dev)|nbeads|narrays|(min|max) signal|detection$)\b"
)
"""Within a heading: such a column comes once for each sample or comparison."""
_POSITIONS = ("chr", "start", "end", "strand")
"""featureCounts lists these for every exon."""


@dataclass(frozen=True, eq=False)
class RawTable:
    source: str
    header: list[str]
    columns: list[Column]
    """Each is a NumPy array of numbers, or a pyarrow array of text."""
    has_header: bool = True
    """If not, `header` numbers the columns."""
    numerals: Numerals = field(default_factory=Numerals)
    indexed: bool | None = None
    """For a DataFrame: whether the first column is its index."""
    annotations: int | None = None
    """How many leading columns describe the genes, if the format says so."""
    sheet: Sheet | None = None
    """What the format says of the columns after those."""
    names: int = 0
    """Which of those leading columns names the genes."""
    full_headings: Sequence[str] = ()
    """The samples' headings in the file, if `header` has them without their quantity."""
    subheaders: Sequence[Sequence[str]] = ()
    """Further header rows."""

    def column(self, heading: str) -> int | None:
        for spell in (fold, letters):
            for at, name in enumerate(self.header):
                if spell(name) == spell(heading) != "":
                    return at
        return None

    def name_column(self, request: Request, default: int) -> int:
        """The column of --gene-column, if that is given."""
        if (wanted := request.heed("gene_column")) is None:
            return default
        if (found := self.column(wanted)) is None:
            has = f"Its first columns are {some(self.header, 8)}."
            raise InputError(
                f"--gene-column: {self.source} has no column {wanted!r}. "
                + (has if self.has_header else "It has no header; its columns are 0, 1 and so on.")
            )
        return found

    def of_rows(self, kept: np.ndarray) -> RawTable:
        columns = [c[kept] if isinstance(c, np.ndarray) else c.filter(kept) for c in self.columns]
        return replace(self, columns=columns)

    def of_columns(self, kept: Sequence[int]) -> RawTable:
        header, *subheaders = ([row[at] for at in kept] for row in (self.header, *self.subheaders))
        columns = [self.columns[at] for at in kept]
        return replace(self, header=header, columns=columns, subheaders=subheaders)

    def described(self, columns: Sequence[int]) -> dict[str, list[str]]:
        """What the further header rows say of these columns."""
        names = kept_apart([next(filter(None, row), "") for row in self.subheaders])
        return {
            n: [row[at] for at in columns] for n, row in zip(names, self.subheaders, strict=True)
        }

    def coded(self, column: int) -> tuple[list[str], np.ndarray]:
        """The distinct cells in order of appearance, and which of them each row has."""
        import pyarrow as pa

        cells = self.columns[column]
        whole = pa.chunked_array([cells] if isinstance(cells, np.ndarray | pa.Array) else cells)
        encoded = whole.combine_chunks().dictionary_encode(null_encoding="encode")
        labels: dict[str, int] = {}  # cells that differ only in their padding are one
        codes = [
            labels.setdefault(as_label(c), len(labels)) for c in encoded.dictionary.to_pylist()
        ]
        return list(labels), np.array(codes, np.int64)[encoded.indices.to_numpy()]

    def text(self, column: int) -> list[str]:
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            return [as_label(value) for value in cells.tolist()]
        return [trimmed(cell or "") for cell in cells.to_pylist()]

    def is_text(self, column: int) -> bool:
        """Whether it is kept as text, though that may spell numbers."""
        return not isinstance(self.columns[column], np.ndarray)

    def is_numeric(self, column: int) -> bool:
        """Whether most of its cells are numbers. The others are then mistakes."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            return True
        for part in (cells[:20], cells[:500], cells):
            texts = [(cell or "").strip() for cell in part.to_pylist()]
            if filled := [text for text in texts if not looks_missing(text)]:
                share = sum(map(looks_numeric, filled)) / len(filled)
                if share == 1 or part is cells or (share == 0 and len(filled) > 100):
                    return share >= 0.5
        return all(text in MISSING or "<" in text for text in texts)

    def report_missing_words(self, notices: list[Notice]) -> None:
        found = Counter[str]()
        for at, cells in enumerate(self.columns[1:], 1):
            if self.is_text(at) and self.is_numeric(at):
                import pyarrow.compute as pc

                cells = _plainly_typed(cells)
                found.update(
                    cells.filter(pc.match_substring_regex(cells, MISSING_WORDS)).to_pylist()
                )
        if said := {word: count for word, count in found.items() if word not in MISSING}:
            cells = counted(sum(said.values()), "cell")
            text = f"Took {some(sorted(said))} for a missing value, in {cells} of {self.source}."
            if any(word[0] in "<>≤≥" for word in said):
                text += " To keep them as low or high values, write numbers there instead."
            notices.append(Notice("warning", text))

    def describes_genes(self, column: int) -> bool:
        """Whether a column annotates the genes and is not a sample, when genes are in rows."""
        heading = self.header[column]
        if heads_genes(heading) or _GENE_ANNOTATION.fullmatch(letters(heading)):
            return True
        if _STATISTIC.search(" ".join(words(heading))):
            return True
        if column == 0 and heads_names(heading):  # row numbers
            return True
        return not self.is_numeric(column)

    def holds_annotation(self, column: int) -> bool:
        """Whether a column holds words or identifiers, rather than measures or positions."""
        heading = self.header[column]
        if heading and heads_names(heading):
            return True
        return not (letters(heading) in _POSITIONS or self.is_numeric(column))

    def gene_annotations(self, columns: Sequence[int]) -> dict[str, list[str]]:
        kept = list(filter(self.holds_annotation, columns))
        names = kept_apart([self.header[at] or f"column {at + 1}" for at in kept])
        texts = zip(names, map(self.text, kept), strict=True)
        return {name: cells for name, cells in texts if any(cells) and not is_numbering(cells)}

    def numbers(self, columns: Sequence[int], row_names: Sequence[str] | None) -> np.ndarray:
        """Parse the columns as numbers, in an array of (columns, rows) with NaN where missing."""
        values = np.empty((len(columns), len(self.columns[0])))
        for row, column in zip(values, columns, strict=True):
            cells = self.columns[column]
            row[:] = cells if isinstance(cells, np.ndarray) else self._parsed(column, row_names)
        return values

    def _parsed(self, column: int, row_names: Sequence[str] | None) -> np.ndarray:
        import pyarrow as pa
        import pyarrow.compute as pc

        cells: pa.Array | pa.ChunkedArray = self.columns[column]
        if self.numerals.decimal == ".":
            with suppress(pa.ArrowInvalid):
                return floats(cells.cast(pa.float64()))
        cells = _plainly_typed(cells)
        gaps = pc.or_(
            pc.is_in(cells, pa.array(MISSING)), pc.match_substring_regex(cells, MISSING_WORDS)
        )
        cells = pc.fill_null(pc.if_else(gaps, "nan", cells), "nan")
        mark, other = (".", ",") if self.numerals.decimal == "." else (",", ".")
        separator = f"[ \u202f'’{other if self.numerals.grouped else ''}]"
        grouped = rf"^[-+]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{mark}]\d*)?$"
        ungrouped = pc.replace_substring_regex(cells, separator, "")
        cells = pc.if_else(pc.match_substring_regex(cells, grouped), ungrouped, cells)
        valid = pc.invert(pc.match_substring(cells, other))
        cells = pc.replace_substring(cells, mark, ".")
        valid = pc.and_(valid, pc.match_substring_regex(cells, _PLAIN_NUMBER))
        if (row := pc.index(valid, False).as_py()) >= 0:
            raise self._not_a_number(row, column, row_names)
        return floats(cells.cast(pa.float64()))

    def _not_a_number(self, row: int, column: int, row_names: Sequence[str] | None) -> InputError:
        cell = self.text(column)[row]
        place = f"{row + 1}" if row_names is None else repr(row_names[row])
        remedy = "Correct it, or write NA for a missing value."
        if looks_numeric(cell):
            remedy = "Use one decimal mark throughout, and state it with --decimal point or comma."
        return InputError(
            f"{self.source}: {cell[:60]!r} in row {place}, column {self.header[column]!r} "
            f"is not a number. {remedy}"
        )


@dataclass(frozen=True, eq=False)
class SampleColumns:
    """Columns that are parsed only if their samples are chosen, so others may hold anything."""

    table: RawTable
    columns: Sequence[int]
    row_names: Sequence[str] | None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns), len(self.table.columns[0])

    def read(self, source: str, parts: Parts) -> list[np.ndarray]:
        check_selection(source, count := sum(map(len, parts)), count * self.shape[1])
        chosen = ([self.columns[at] for at in part] for part in parts)
        return [self.table.numbers(columns, self.row_names) for columns in chosen]


def _plainly_typed(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """The cells without padding, and with the spaces and minus signs of a keyboard."""
    import pyarrow.compute as pc

    cells = pc.replace_substring(pc.utf8_trim_whitespace(cells), "\N{NO-BREAK SPACE}", " ")
    return pc.replace_substring(cells, "\N{MINUS SIGN}", "-")


def floats(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Convert a pyarrow array of float64 to NumPy, with NaN for nulls.

    Its own `to_numpy` would import pandas.
    """
    pieces = [np.empty(0)]
    for chunk in filter(len, getattr(column, "chunks", [column])):
        validity, data = chunk.buffers()
        span = slice(chunk.offset, chunk.offset + len(chunk))
        piece = np.frombuffer(data, np.float64, span.stop)[span]
        if chunk.null_count:
            valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[span]
            piece = np.where(valid, piece, np.nan)
        pieces.append(piece)
    return pieces[1] if len(pieces) == 2 else np.concatenate(pieces)


def as_label(value: object) -> str:
    """A typed cell as the text that a file would hold: 7.0 is '7', and None or NaN is blank."""
    if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
        return ""
    if (
        isinstance(value, float | np.floating)
        and float(value).is_integer()
        and abs(float(value)) < 1e15
    ):
        return str(int(value))
    text = trimmed(str(value))
    return text if isinstance(value, str) else text.removesuffix(" 00:00:00")
