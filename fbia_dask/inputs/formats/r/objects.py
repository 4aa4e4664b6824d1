"""R's objects, as a view of the tree that `rdata` parses.

Its own conversion is of the whole file, and fails at the functions and environments that
Bioconductor's and Seurat's objects carry. Here only the parts that are asked for are converted.
"""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.formats.binary import optional
from fbia_dask.inputs.names import numbered, trimmed

if TYPE_CHECKING:
    import pandas as pd
    from rdata.parser import RObject

_START = re.compile(rb"(RD[XAB][23]\r?\n)?([XB]\n[\0\2\3]{4}|A\r?\n[23]\r?\n\d{6}\r?\n)")
_NULL_SLOT = b"\1NULL\1"
"""The symbol that stands for NULL in a slot of an S4 object."""


def is_r_data(data: bytes) -> bool:
    """Whether a file's unpacked bytes are in one of R's data formats."""
    return _START.match(data) is not None


def parsed(source: str, data: bytes) -> RValue:
    """The object of an .rds file, or the list of those of an .RData file."""
    parser = optional("rdata.parser", "r", source)
    try:
        with warnings.catch_warnings(action="ignore"):  # about the file's extension
            try:
                file = parser.parse_data(data)
            except (ValueError, NotImplementedError, RecursionError):
                # Only now, since it rests on private names of rdata.
                from fbia_dask.inputs.formats.r.parser import parse_workspace

                file = parse_workspace(data)
    except MemoryError:
        raise
    except Exception as error:  # rdata has no kinds of its own
        raise InputError(
            f"{source} is an R data file, but it is cut short or holds what rdata cannot read "
            f"({error!r:.80}). Copy it again, or save only the matrix, with saveRDS or write.table."
        ) from None
    return RValue.of(file.object, file.extra.encoding or "utf-8")


@dataclass(frozen=True, eq=False)
class RValue:
    """One R object. An absent object is NULL, as in R: it is false, and has no parts."""

    node: Any
    """An RObject of `rdata`, or None. What it holds depends on `type`."""
    encoding: str
    """Of text that does not state its own."""

    @classmethod
    def of(cls, node: RObject | None, encoding: str) -> RValue:
        while node is not None and node.referenced_object is not None:
            node = node.referenced_object
        return cls(node, encoding)

    @property
    def type(self) -> str:
        kind = "NILVALUE" if self.node is None else self.node.info.type.name
        return "NILVALUE" if kind == "SYM" and self.node.value.value == _NULL_SLOT else kind

    def __bool__(self) -> bool:
        return self.type != "NILVALUE"

    def _part(self, node: RObject | None) -> RValue:
        return RValue.of(node, self.encoding)

    @cached_property
    def _attributes(self) -> dict[str, RValue]:
        return dict(self._part(self.node and self.node.attributes).items())

    def slot(self, *path: str) -> RValue:
        """Fetch an attribute or a slot of an S4 object. Each further name goes one level deeper."""
        found = self._attributes.get(path[0], self._part(None))
        return found.slot(*path[1:]) if path[1:] else found

    def items(self) -> list[tuple[str, RValue]]:
        """The named parts of a list, a pairlist or an environment."""
        if self.type == "VEC":
            names = self.slot("names").texts() or numbered(len(self.node.value) + 1)[1:]
            return list(zip(names, map(self._part, self.node.value), strict=True))
        if self.type == "ENV":
            buckets = [each for _, each in self._part(self.node.value.hash_table).items()]
            return [
                i for each in (self._part(self.node.value.frame), *buckets) for i in each.items()
            ]
        found, rest = [], self
        while rest.type == "LIST":
            found.append(
                ("".join(self._part(rest.node.tag).texts()), self._part(rest.node.value[0]))
            )
            rest = self._part(rest.node.value[1])
        return found

    def item(self, name: str) -> RValue:
        return dict(self.items()).get(name, self._part(None))

    @property
    def classes(self) -> list[str]:
        return self.slot("class").texts()

    @property
    def shape(self) -> tuple[int, ...]:
        """The dimensions of a dense or sparse matrix. Other objects give an empty tuple."""
        sizes = self.slot("dim") or self.slot("Dim")
        return tuple(sizes.node.value.tolist()) if sizes.type == "INT" else ()

    @property
    def dimnames(self) -> list[list[str] | None]:
        names = (self.slot("dimnames") or self.slot("Dimnames")).items()
        return [each.texts() or None for _, each in names] or [None, None]

    @property
    def is_numeric(self) -> bool:
        return self.type in ("INT", "REAL") and "factor" not in self.classes

    def numbers(self) -> np.ndarray:
        """A vector, with NaN for NA."""
        values = self.node.value
        if "integer64" in self.classes:  # data.table keeps these in the bits of doubles
            values = np.ma.masked_equal(values.view(np.int64), np.iinfo(np.int64).min)
        return np.ma.filled(values.astype(np.float64), np.nan) if np.ma.isMA(values) else values

    def texts(self) -> list[str]:
        """Read a character vector or a symbol as strings, with '' for NA."""
        if self.type not in ("STR", "SYM"):
            return []
        nodes = self.node.value if self.type == "STR" else [self.node.value]
        return [trimmed(self._decoded(node)) for node in nodes]

    def _decoded(self, node: RObject) -> str:
        latin1, utf8 = node.info.gp & 4, node.info.gp & 8
        try:
            return (node.value or b"").decode(
                "cp1252" if latin1 else "utf-8" if utf8 else self.encoding
            )
        except (UnicodeDecodeError, LookupError):
            try:
                return node.value.decode()
            except UnicodeDecodeError:
                return node.value.decode("latin-1")

    def column(self) -> np.ndarray | pd.Categorical | pd.DatetimeIndex | None:
        """A vector as pandas holds it. None for anything else, such as a list or a matrix."""
        import pandas as pd

        if len(self.shape) > 1 and self.shape[1] != 1:  # scale() gives a matrix of one column
            return None
        if "Rle" in self.classes and (values := self.slot("values").column()) is not None:
            return values.repeat(self.slot("lengths").numbers().astype(np.intp))
        if "factor" in self.classes:
            # R allows a level twice, and NA as a level.
            codes, levels = pd.factorize(
                pd.Series([x or None for x in self.slot("levels").texts()])
            )
            codes = np.append(-1, codes)[np.nan_to_num(self.numbers()).astype(np.intp)]
            return pd.Categorical.from_codes(codes, levels, ordered="ordered" in self.classes)
        if self.type == "LGL":
            return np.array(["FALSE", "TRUE", ""])[np.nan_to_num(self.numbers(), nan=2).astype(int)]
        if "Date" in self.classes:
            return pd.to_datetime(self.numbers(), unit="D", errors="coerce")
        if self.type == "STR":
            return np.array(self.texts(), dtype=object)
        return self.numbers() if self.is_numeric else None

    def frame(self) -> pd.DataFrame | None:
        """A data.frame, or a DataFrame of Bioconductor, as one of pandas. Otherwise None."""
        import pandas as pd

        if self.type == "VEC" and "data.frame" in self.classes:
            parts, names = self.items(), self.slot("row.names")
        elif self.slot("nrows"):
            parts, names = self.slot("listData").items(), self.slot("rownames")
        else:
            return None
        kept = [(name, cells) for name, each in parts if (cells := each.column()) is not None]
        frame = pd.DataFrame(dict(enumerate(cells for _, cells in kept)), names.texts() or None)
        # Row names that are whole numbers may be identifiers. c(NA, n) only counts the rows.
        if (
            names.type == "INT"
            and len(ids := names.numbers()) == len(frame)
            and np.isfinite(ids).all()
        ):
            frame.index = pd.Index(ids.astype(np.int64))
        return frame.set_axis([name for name, _ in kept], axis=1)
