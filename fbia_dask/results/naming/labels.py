"""Labels, such as symbols for probes, and positions: their sources, and how a store keeps them.

They lie beside the result, by identifier, so no stage's key covers them and an update keeps them.
"""

import json
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Protocol, cast

from fbia_dask.errors import InputError
from fbia_dask.inputs.coverage import Coverage
from fbia_dask.inputs.names import MISSING, fold, letters
from fbia_dask.notices import logger, some
from fbia_dask.options.labelling import Labelling, Spacing
from fbia_dask.results.naming.gene_names import GeneNames
from fbia_dask.results.naming.loci import Loci, Positions
from fbia_dask.results.naming.shipped import human_genes, means
from fbia_dask.results.naming.spelling import finder_of
from fbia_dask.store.layout import PRIVATE

Labels = dict[str, str]
"""By identifier; a gene without a label is absent."""

_FILE = f"{PRIVATE}/labels.json"
_PARTS = ("chosen", "columns", "positions")
_NO_LABEL = {*MISSING, "---", "-", "None"}


def _kept(pairs: Iterable[tuple[str, str]]) -> Labels:
    return {gene: label.strip() for gene, label in pairs if label.strip() not in _NO_LABEL}


def annotation_columns(
    genes: Sequence[str], annotations: Mapping[str, Sequence[str]]
) -> dict[str, Labels]:
    return {name: _kept(zip(genes, cells, strict=False)) for name, cells in annotations.items()}


def find_labels(
    given: object, genes: Sequence[str], columns: Mapping[str, Labels]
) -> Labels | None:
    """The labels that `given` stands for, or None if it is None."""
    if (source := Labelling.pick({"labels": given}).labels) is None:
        return None
    from fbia_dask.inputs.formats.file import File
    from fbia_dask.results.naming.label_files import read_label_pairs

    find = finder_of(genes)
    if not isinstance(source, str):  # parsing left a text or a dict
        pairs, where = list(cast(Labels, source).items()), "labels="
    elif source in columns:
        pairs, where = list(columns[source].items()), f"the column {source!r}"
    elif means(source, "human"):
        known_genes = zip(genes, human_genes(genes, {}, "--labels human"), strict=True)
        pairs, where = [(g, x.symbol) for g, x in known_genes if x], "the human table"
    elif os.path.exists(File.at(source).path):
        pairs, where = read_label_pairs(source, genes, find), source
    elif alike := [name for name in columns if letters(name) == letters(source)]:
        pairs, where = list(columns[alike[0]].items()), f"the column {alike[0]!r}"
    elif fold(source) == "none":
        return {}
    else:
        known = f"Its columns are {some(columns, 30)}." if columns else "None is on record."
        raise InputError(
            f"--labels {source} is neither a file nor an annotation column of the matrix. {known} "
            "A file needs a column of identifiers and one of labels."
        )
    labels: Labels = {}
    for name, label in pairs:  # of several rows for one gene, the first wins
        if label.strip() not in _NO_LABEL:
            for at in find(name):
                labels.setdefault(genes[at], label.strip())
    if not labels:
        raise InputError(
            f"No gene has a label in {where}. The genes are named like {some(genes, 3)}; "
            "give labels for those identifiers."
        )
    if len(labels) < len(genes):
        logger.info(f"{len(labels):,} of {len(genes):,} genes have a label in {where}.")
    return labels


def positions_of(given: object, genes: Sequence[str], labels: Labels) -> Positions | None:
    """The positions that `given` stands for, or None if it is None."""
    if (source := Labelling.pick({"positions": given}).positions) is None:
        return None
    from fbia_dask.results.naming.position_files import find_positions

    return find_positions(source, genes, labels)


def kept_labels(root: Path) -> Labels:
    """Those of an earlier command on this store, which need not exist."""
    return _record(root)["chosen"]


def _record(root: Path) -> dict[str, Any]:
    try:
        record = json.loads((root / _FILE).read_bytes())
        return {part: dict(({"positions": {}} | record)[part]) for part in _PARTS}
    except FileNotFoundError:
        pass
    except (ValueError, KeyError, TypeError):
        logger.warning(f"The labels in {root} are damaged. Repeat the run's command to mend them.")
    return {part: {} for part in _PARTS}


class Stored(Protocol):
    """A finished run."""

    path: Path
    genes: tuple[str, ...]

    @property
    def coverage(self) -> Coverage: ...

    @property
    def condition_names(self) -> list[str]: ...


def stored_names(
    run: Stored, given: object = None, positions: object = None, min_distance: object = None
) -> GeneNames:
    """With the labels that `given` stands for, and these positions, or else those of the run."""
    least = Spacing.pick({"min_distance": min_distance}).min_distance or 0
    record, coverage = _record(run.path), run.coverage
    found = find_labels(given, [*dict.fromkeys(coverage.genes + run.genes)], record["columns"])
    labels = record["chosen"] if found is None else found
    places = positions_of(positions, run.genes, labels)
    places = record["positions"] if places is None else places
    if least and not places:
        raise InputError("--min-distance needs the genes' positions. Add --positions human|FILE.")
    of_input = cache(lambda: GeneNames(coverage.genes, labels))

    def why_left_out(name: str) -> str:
        genes = [gene for gene in of_input().listed(name) if coverage.codes[:, gene].all()]
        return coverage.explain(genes[0], run.condition_names) if genes else ""

    loci = Loci(run.genes, places, least) if places else None
    return GeneNames(run.genes, labels, why_left_out, loci)


def keep_labels(
    root: Path, columns: Mapping[str, Labels], chosen: Labels | None, positions: Positions | None
) -> None:
    """Without a new choice, the earlier one stands."""
    before = _record(root)
    given = dict(zip(_PARTS, (chosen, columns, positions), strict=True))
    record = before | {part: dict(value) for part, value in given.items() if value is not None}
    if record != before:
        partial = root / PRIVATE / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_text(json.dumps(record))
            partial.replace(root / _FILE)
        finally:
            partial.unlink(missing_ok=True)
