"""Files of one sample each, gathered into a matrix as they are read."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.assembly.design import Label
from fbia_dask.inputs.assembly.sources import Source, path_aliases
from fbia_dask.inputs.formats.file import File
from fbia_dask.inputs.formats.raw_table import Column
from fbia_dask.inputs.formats.request import Request
from fbia_dask.inputs.formats.tools.one_sample import OneSample
from fbia_dask.inputs.formats.tools.strands import Strands
from fbia_dask.inputs.formats.tools.transcripts import Summing, summing, warn_of_transcripts
from fbia_dask.inputs.matrix import Matrix
from fbia_dask.inputs.names import counted, kept_apart, repeated, without_versions
from fbia_dask.inputs.non_genes import is_summary
from fbia_dask.inputs.size_limits import check_shape
from fbia_dask.inputs.values import Parts, Values
from fbia_dask.notices import some


class _Rows:
    """The first file's rows, in whose order every file is put."""

    def __init__(self, first: OneSample) -> None:
        table, self.first = first.table, first
        names = table.text(first.names)
        others = [at for at in range(len(table.header)) if at not in (first.names, first.values)]
        self.matrix = Matrix(
            table.source,
            Values.of(np.empty((0, len(names)))),
            names,
            annotations=table.gene_annotations(others),
            gene_heading=table.header[first.names],
        )
        # Symbols repeat, so rows are told apart by their identifiers if the file has both.
        self.key = 0 if repeated(names) and not table.is_numeric(0) else first.names
        self.keys = kept_apart(table.text(self.key))
        self.is_gene = ~np.array(list(map(is_summary, self.keys)))
        self.lacking = np.zeros(len(names), dtype=bool)
        self.extra: set[str] = set()
        self.unlike: list[str] = []
        self.other_versions: list[str] = []

    @cached_property
    def _bare_keys(self) -> list[str]:
        return without_versions(self.keys)

    def order(self, sample: OneSample) -> np.ndarray | slice:
        """Find where each of the first file's rows is in another file."""
        key = sample.names if self.key == self.first.names else self.key
        ours, theirs = self.first.table.columns[self.key], sample.table.columns[key]
        if _same(ours, theirs):
            return slice(None)
        keys = kept_apart(sample.table.text(key))
        position = {name: at for at, name in enumerate(without_versions(keys))}
        order = np.array([position.pop(name, -1) for name in self._bare_keys])
        if any(at >= 0 and keys[at] != name for at, name in zip(order, self.keys, strict=True)):
            self.other_versions.append(sample.table.source)
        extra, lacking = [n for n in position if not is_summary(n)], (order < 0) & self.is_gene
        if 2 * np.count_nonzero(order >= 0) < max(len(order), len(theirs)):
            raise InputError(
                f"{sample.table.source} has {len(theirs):,} rows and {self.matrix.source} has "
                f"{len(order):,}, of which they share {np.count_nonzero(order >= 0):,}. Check that "
                "both are whole, and were made with the same annotation."
            )
        if extra or lacking.any():
            self.unlike.append(sample.table.source)
            self.extra.update(extra)
            self.lacking |= lacking
        return order


def _same(first: Column, second: Column) -> bool:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return type(first) is type(second) and np.array_equal(first, second)
    return type(first) is type(second) and first.equals(second)


@dataclass(frozen=True, eq=False)
class _Vectors:
    vectors: list[np.ndarray]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.vectors), len(self.vectors[0])

    def read(self, source: str, parts: Parts) -> list[np.ndarray]:
        return [np.array([self.vectors[at] for at in part]) for part in parts]


@dataclass
class Series:
    request: Request
    sources: list[Source] = field(default_factory=list)
    _headings: list[str] = field(default_factory=list)
    _vectors: list[np.ndarray] = field(default_factory=list)
    _unstranded: list[np.ndarray] = field(default_factory=list)
    _summing: Summing | None = None

    def add(self, source: Source, sample: OneSample) -> None:
        if not self.sources:
            self._rows, self._strands = _Rows(sample), Strands(self.request)
        rows, table = self._rows, sample.table
        if self.request.heed("tx2gene") and self._summing is None:
            self._summing = summing(rows.matrix, self.request)
        self._check_kind(sample)
        if self.request.reading.orientation == "genes-in-rows":
            self.request.heed("orientation")
        order = rows.order(sample)
        if isinstance(order, slice):
            numbers = table.numbers(sample.strands or [sample.values], rows.keys)
        else:
            numbers = table.numbers(sample.strands or [sample.values], None)
            numbers = np.where(order >= 0, numbers[:, order], 0)
        if sample.strands:
            strand = self._strands.choose(source.name, *numbers[1:, rows.is_gene])
            numbers = numbers[sorted({0, strand})]
        if self._summing is not None:
            numbers = self._summing(table.source, numbers)
        self._unstranded.append(numbers[0])
        self._vectors.append(numbers[-1])
        self._headings.append(sample.heading)
        self.sources.append(source)
        check_shape("The study", len(self.sources), numbers.shape[1], "Give fewer files.")

    def _check_kind(self, sample: OneSample) -> None:
        first = self._rows.first
        if (sample.tool, sample.of_transcripts) != (first.tool, first.of_transcripts):
            kinds = (
                f"{s.table.source} has {'transcripts' if s.of_transcripts else 'genes'} from "
                f"{s.tool or 'an unknown tool'}"
                for s in (first, sample)
            )
            raise InputError(f"{', but '.join(kinds)}. Give files of one kind.")

    def matrices(self) -> list[tuple[Label, Matrix]]:
        """Return one matrix for each folder that stands for a condition."""
        self._check_design()
        whole = self._matrix()
        members = defaultdict(list)
        for at, source in enumerate(self.sources):
            members[source.folder or Label("all")].append(at)
        return [(label, whole.of_samples(positions)) for label, positions in members.items()]

    def _check_design(self) -> None:
        request, loose = self.request, [s for s in self.sources if s.folder is None]
        if loose and request.sheet is None:
            names = (s.data.name if isinstance(s.data, File) else s.name for s in loose)
            raise InputError(
                f"Each file is one sample, not one condition: {some(names)}. "
                "Give all the samples' files, and a sheet with --samples and --condition; or give "
                "a folder of files for each condition."
            )
        if twice := repeated(source.name for source in self.sources):
            raise InputError(f"More than one file is of sample {some(twice)}. Give each once.")
        if request.sheet is None and len({source.folder for source in self.sources}) == 1:
            request.warn("Without --samples and --condition, all the files form one condition.")

    def _matrix(self) -> Matrix:
        request, rows, first = self.request, self._rows, self._rows.first
        whose = f"{first.tool}'s " if first.tool else ""
        column = f", from {whose}{first.heading!r}" * (len(set(self._headings)) == 1)
        request.tell(
            f"Read {counted(len(self.sources), 'file')} of one sample each"
            f"{column if first.heading and not first.strands else ''}."
        )
        agreed = not first.strands or self._strands.settle()
        values = Values.of(_Vectors(self._vectors if agreed else self._unstranded))
        self._vectors, self._unstranded = [], []
        matrix, lacking = replace(rows.matrix, values=values), rows.lacking
        if self._summing is not None:
            matrix, lacking = self._summing.naming(matrix, values), lacking @ self._summing.members
        else:
            warn_of_transcripts(matrix, request, known=first.of_transcripts)
        if rows.other_versions:
            request.warn(
                f"The identifiers of {some(rows.other_versions, 3)} have other version suffixes "
                f"than those of {matrix.source}. They were matched, but the annotations differ."
            )
        if rows.unlike:
            lost = [rows.keys[at] for at in np.flatnonzero(rows.lacking)] + sorted(rows.extra)
            request.warn(
                f"Left out {counted(len(lost), 'row')} that some files lack: {some(lost, 3)}. "
                f"{some(rows.unlike, 3)} may be cut short, or made with another annotation than "
                f"{matrix.source}."
            )
            matrix = matrix.of_genes(np.flatnonzero(lacking == 0).tolist())
        aliases: list[Sequence[str]] = [self._headings] * (not repeated(self._headings))
        return replace(
            matrix,
            source="the files" if len(self.sources) > 1 else matrix.source,
            samples=[source.name for source in self.sources],
            aliases=(*aliases, *path_aliases(self.sources)),
        )
