"""Labels, such as symbols for probes: where they come from, and how a store keeps them.

They lie beside the result, by identifier, so no stage's key covers them and an update keeps them.
"""

import json
import os
import uuid
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from fbia_dask.errors import InputError
from fbia_dask.inputs.coverage import Coverage
from fbia_dask.inputs.names import MISSING, fold, letters, some
from fbia_dask.notices import logger
from fbia_dask.options.labelling import Labelling
from fbia_dask.results.naming.gene_names import GeneNames
from fbia_dask.results.naming.spelling import finder_of
from fbia_dask.store.layout import PRIVATE

Labels = dict[str, str]
"""By identifier; a gene without a label is absent."""

_FILE = f"{PRIVATE}/labels.json"
_NO_LABEL = {*MISSING, "---", "-", "None"}


def _kept(pairs: Any) -> Labels:
    return {gene: label.strip() for gene, label in pairs if label.strip() not in _NO_LABEL}


def annotation_columns(
    genes: Sequence[str], annotations: Mapping[str, Sequence[str]]
) -> dict[str, Labels]:
    return {name: _kept(zip(genes, cells, strict=False)) for name, cells in annotations.items()}


def find_labels(given: Any, genes: Sequence[str], columns: Mapping[str, Labels]) -> Labels | None:
    """The labels that `given` stands for, or None if it is None."""
    if (source := Labelling(labels=given).labels) is None:
        return None
    from fbia_dask.inputs.formats.file import File
    from fbia_dask.results.naming.label_files import read_label_pairs

    find = finder_of(genes)
    if isinstance(source, dict):
        pairs, where = list(source.items()), "labels="
    elif source in columns:
        pairs, where = list(columns[source].items()), f"the column {source!r}"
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


def _record(root: Path) -> dict[str, Any]:
    try:
        record = json.loads((root / _FILE).read_bytes())
        return {"chosen": dict(record["chosen"]), "columns": dict(record["columns"])}
    except FileNotFoundError:
        pass
    except (ValueError, KeyError, TypeError):
        logger.warning(f"The labels in {root} are damaged. Repeat the run's command to mend them.")
    return {"chosen": {}, "columns": {}}


class Stored(Protocol):
    """A finished run."""

    path: Path
    genes: tuple[str, ...]

    @property
    def coverage(self) -> Coverage: ...

    @property
    def condition_names(self) -> list[str]: ...


def stored_names(run: Stored, given: Any = None) -> GeneNames:
    """With the labels that `given` stands for, or else those that the run was given."""
    record, coverage = _record(run.path), run.coverage
    found = find_labels(given, [*dict.fromkeys(coverage.genes + run.genes)], record["columns"])
    labels = record["chosen"] if found is None else found
    of_input = cache(lambda: GeneNames(coverage.genes, labels))

    def why_left_out(name: str) -> str:
        genes = [gene for gene in of_input().listed(name) if coverage.codes[:, gene].all()]
        return coverage.explain(genes[0], run.condition_names) if genes else ""

    return GeneNames(run.genes, labels, why_left_out)


def keep_labels(root: Path, columns: Mapping[str, Labels], chosen: Labels | None) -> None:
    """Without a new choice, the earlier one stands."""
    before = _record(root)
    record = {"chosen": before["chosen"] if chosen is None else chosen, "columns": dict(columns)}
    if record != before:
        partial = root / PRIVATE / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_text(json.dumps(record))
            partial.replace(root / _FILE)
        finally:
            partial.unlink(missing_ok=True)
