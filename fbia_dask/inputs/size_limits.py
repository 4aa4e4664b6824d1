"""Limits on the size of the input, checked before memory is spent on it."""

from fbia_dask.errors import InputError

MAX_TEXT_BYTES = 4 * 2**30
MAX_VALUES = 500_000_000
MAX_COLUMNS = 1_000_000
MAX_CONDITIONS = 1_000

_REMEDY = "Remove genes or samples from it: options select only once it is read."


def check_text_size(source: str, size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"{source} holds more than {MAX_TEXT_BYTES / 2**30:g} GiB of text, which is the limit. "
            "Save it as Parquet or h5ad, or remove genes or samples from it."
        )


def check_shape(source: str, rows: int, columns: int, remedy: str = _REMEDY) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{source} has {columns:,} columns; the limit is {MAX_COLUMNS:,}. {remedy}"
        )
    if rows * columns > MAX_VALUES:
        raise InputError(
            f"{source} has {rows:,} × {columns:,} values; the limit is {MAX_VALUES:,}. {remedy}"
        )


def check_selection(source: str, samples: int, values: int, *, sparse: bool = False) -> None:
    """Refuse a choice of samples that has too many values to hold in memory.

    All their genes count, since library sizes need every gene to be read.
    """
    if values > MAX_VALUES:
        raise InputError(
            f"The {samples:,} chosen samples of {source} hold too many values"
            f"{' other than zero' * sparse}; the limit is {MAX_VALUES:,}, before genes are "
            "selected. Choose fewer conditions with --order, or list fewer samples in --samples."
        )
