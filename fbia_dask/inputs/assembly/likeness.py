"""Telling samples from other columns by a table's numbers, when no sheet names them.

Genes differ in level far more than samples do, so columns that are samples resemble each other.
"""

import re
from collections.abc import Sequence

import numpy as np

from fbia_dask.inputs.formats.raw_table import RawTable

_SAMPLED_ROWS = 500
_SAMPLED_COLUMNS = 200
_FEWEST_ROWS = 30  # in fewer, unrelated columns correlate by chance
_ALIKE, _UNRELATED = 0.7, 0.3
"""Correlations with the typical column. Samples of one study usually exceed 0.9."""
_ACCESSION = re.compile(r"(GSM|[SED]R[RSX])\d+|(TCGA|TARGET|GTEX)[-.].+|[A-Z]+(-\w+){3,}")


def columns_seem_samples(table: RawTable) -> bool:
    """Whether the columns look like samples.

    They do if their names are accessions or barcodes, or if the rows' levels explain most of the
    values.
    """
    names = table.header[1:]
    if 2 * sum(bool(_ACCESSION.fullmatch(name)) for name in names) > len(names):
        return True
    _, values = _sample(table, range(1, len(table.header)))
    if len(table.columns[0]) <= len(names) or min(values.shape) < 5:
        return False
    if np.mean(values < 0) > 0.3 and np.abs(values.mean(axis=1)).max() < values.std() / 2:
        return False  # centred genes have lost their levels, and a shared factor would mislead
    by_column, by_row = (values.mean(axis=axis).var() for axis in (1, 0))
    return bool(by_row > values.var() / 2 and by_row > 10 * by_column)


def unlike_the_samples(table: RawTable, columns: Sequence[int]) -> list[int]:
    """Find the columns that do not rise and fall with the others, if the others clearly agree."""
    judged, values = _sample(table, columns)
    if len(judged) < 5 or values.shape[1] < _FEWEST_ROWS:
        return []
    values = np.vstack([values, np.median(values, axis=0)])
    values -= values.mean(axis=1, keepdims=True)
    values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), np.finfo(float).tiny)
    likeness = values[:-1] @ values[-1]
    if np.median(likeness) < _ALIKE:
        return []
    return [column for column, own in zip(judged, likeness, strict=True) if own < _UNRELATED]


def _sample(table: RawTable, columns: Sequence[int]) -> tuple[list[int], np.ndarray]:
    """Take a small part of the table, on a log scale, to judge it by.

    The columns come from both ends, since that is where annotations are.
    """
    half = _SAMPLED_COLUMNS // 2
    ends = sorted({*columns[:half], *columns[-half:]})
    judged = [at for at in ends if not table.is_text(at)]
    if not judged:
        return [], np.empty((0, 0))
    step = 1 + len(table.columns[0]) // _SAMPLED_ROWS
    values = np.array([table.columns[at][::step] for at in judged])
    values = values[:, (known := np.isfinite(values)).any(axis=0)]
    values[~known[:, known.any(axis=0)]] = np.nan
    if values.size:
        values = np.where(np.isnan(values), np.nanmedian(values, axis=0), values)
    return judged, np.arcsinh(values)
