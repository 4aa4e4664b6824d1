"""Where the table is in a text file, and what separates its cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.numerals import looks_missing, looks_numeric
from fbia_dask.inputs.names import fold, heads_names, trimmed
from fbia_dask.inputs.size_limits import check_shape

DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLED_LINES = 60
_SAMPLED_BYTES = 100_000
_COMMENT = re.compile(
    r'\s*"?(#(?!\d|N/A|REF!|NAME\?|VALUE!|(?i:sampleid\b|sample[ _-](id|name)"? *([\t,;]|$)))|//)'
)
"""Not Excel's errors, nor a name such as #12, nor the #SampleID that heads a sheet of QIIME."""
_WORD = re.compile(r'"(?:[^"]|"")*"|[^ \t]+')


@dataclass(frozen=True)
class Row:
    start: int
    end: int
    """Offsets of the line in the file."""
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def is_distinct(self) -> bool:
        return len(set(self.cells) - {""}) == self.filled

    @property
    def is_numeric(self) -> bool:
        """Whether it reads as a row of a matrix, judging by its last cells."""
        cells = [cell for cell in self.cells[1:][-20:] if not looks_missing(cell)]
        return 2 * sum(map(looks_numeric, cells)) >= max(len(cells), 1)


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    """A space stands for any run of spaces and tabs."""
    first: Row
    """The header, unless the table has none."""
    below: list[Row]
    """A sample of the rows that follow."""
    width: int

    @property
    def lacks_corner(self) -> bool:
        """Whether the header is one cell short, as R writes it above row names."""
        header = self.first.cells
        rows_end_in_delimiter = not any(row.cells[-1] for row in self.below)
        return len(header) == self.width - 1 and not (rows_end_in_delimiter and header[-1])

    @property
    def header(self) -> list[str]:
        header = [""] * self.lacks_corner + self.first.cells
        while len(header) > self.width and not header[-1]:
            header.pop()
        return header + [""] * (self.width - len(header))


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line, delimiter = tabbed(line), "\t"
    try:
        quoted = '"' in line
        reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        cells = next(reader) if quoted else line.split(delimiter)
    except csv.Error:
        cells = line.split(delimiter)
    return list(map(trimmed, cells))


def tabbed(line: str) -> str:
    """A line of space-separated cells, with tabs between them."""
    return "\t".join(_WORD.findall(line))


def lines_of(data: bytes, start: int = 0) -> Iterator[tuple[int, int, str]]:
    """The start, end and text of each line that is not blank."""
    stream = io.BytesIO(data)
    stream.seek(start)
    for line in stream:
        if not line.isspace():
            yield start, start + len(line), line.decode().removesuffix("\n")
        start += len(line)


def line_number(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1


def find_dialect(source: str, data: bytes, expected: Collection[str], *, numeric: bool) -> Dialect:
    """Find where the table starts, and what separates its cells.

    `expected` are folded names that mark the header. `numeric` says that the table is a matrix.
    """
    comments, lines, size = [], [], 0
    for line in lines_of(data):
        if not is_comment(line[2]):
            lines.append(line)
            size += len(line[2])
            check_shape(source, 1, max(map(line[2].count, "\t,")) + 1)
        elif not lines:
            comments.append(line)
        if len(lines) == _SAMPLED_LINES or (size > _SAMPLED_BYTES and len(lines) >= 8):
            break
    if lines and re.match(r"\s*<(!doctype|html|\?xml)", lines[0][2], re.IGNORECASE):
        raise InputError(f"{source} is a web page, not a table. Download the file itself.")
    lines = [line for line in lines if not re.fullmatch(r'"?sep=."?', line[2])]
    best, best_agreement = None, 0
    for delimiter in DELIMITERS:
        if not any(delimiter in text for _, _, text in lines):
            continue
        rows = [Row(start, end, split(text, delimiter)) for start, end, text in lines]
        above = [
            Row(start, end, split(re.sub("# *", "", text, count=1), delimiter))
            for start, end, text in comments[-_SAMPLED_LINES:]
        ]
        dialect = _dialect(delimiter, [row for row in rows if row.filled], above, expected, numeric)
        if dialect is None:
            continue
        agreement = 1 + sum(len(row.cells) == dialect.width for row in dialect.below)
        # Spaces are common inside cells, so they must explain more than a ragged line or two.
        if delimiter == " " and best and not best.first.is_numeric:
            agreement //= 2
        if agreement > best_agreement:
            best, best_agreement = dialect, agreement
        if delimiter == "\t" and 2 * agreement > len(lines):
            break
    if best is None:
        raise InputError(
            f"{source} holds no table. It needs a header and, below it, rows of cells separated "
            "by tabs, commas, semicolons or spaces."
        )
    return best


def _dialect(
    delimiter: str, rows: list[Row], above: list[Row], expected: Collection[str], numeric: bool
) -> Dialect | None:
    body = [row for row in rows if row.filled > 1]
    if len(body) < 2:
        return None
    lower = body[len(body) // 3 or 1 :]
    width = Counter(len(row.cells) for row in lower).most_common(1)[0][0]
    fullest = max(row.filled for row in lower)
    candidates = [row for row in body[:-1] if 2 * row.filled >= fullest]
    if not candidates:
        return None

    def marks(row: Row) -> int:
        cells = set(map(fold, islice(filter(None, row.cells), 200)))
        found = sum(cell in expected for cell in cells)
        return found if found > numeric else 0  # one sample name may just start a row

    first = max(candidates[:20], key=marks)
    if not marks(first):
        first = _unmarked_header(candidates, fullest, numeric)
    if fitting := [row for row in above if row.filled > 1 and width - len(row.cells) in (0, 1)]:
        # A header may be commented out, and other comments may follow it.
        header, headed = max(fitting[::-1], key=marks), heads_names(first.cells[0])
        lacks_header = numeric and first.is_numeric and not headed and not marks(first)
        is_last = header is above[-1]
        if (marks(header) > marks(first) and (is_last or not headed)) or (lacks_header and is_last):
            first = header
    below = [row for row in body if row.start > first.start]
    regular = any(len(row.cells) == width for row in below)
    return Dialect(delimiter, first, below, width) if regular else None


def _unmarked_header(candidates: list[Row], fullest: int, numeric: bool) -> Row:
    """Take the first row that is as wide as the table for its header, since titles are narrower."""
    for row, following in pairwise(candidates):
        if row.filled >= fullest or (numeric and following.is_numeric):
            return row
        # Row names have no heading. In a long table, few of the cells beside them are numbers.
        above_numbers = [any(map(looks_numeric, r.cells[1:])) for r in (row, following)] == [0, 1]
        above_labels = row.is_distinct and not following.is_distinct  # such as units
        may_head = above_numbers or not numeric
        if row.filled == fullest - 1 and above_labels and not row.cells[0]:
            return row
        if row.filled == fullest - 1 and may_head and not heads_names(following.cells[0]):
            return row
    return candidates[0] if len(candidates) > 2 else candidates[-1]
