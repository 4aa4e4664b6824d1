"""The record of where each gene of the input was tested."""

from fbia_dask.inputs.coverage import Coverage
from fbia_dask.store.sealed import Arrays, json_array, json_value

COVERAGE = "coverage"
"""The role under which a store lists this file."""


def coverage_arrays(coverage: Coverage) -> Arrays:
    texts = {"genes": json_array(coverage.genes), "reasons": json_array(coverage.reasons)}
    return texts | {"levels": coverage.levels, "codes": coverage.codes}


def read_coverage(arrays: Arrays) -> Coverage:
    genes, reasons = (json_value(arrays[name]) for name in ("genes", "reasons"))
    return Coverage(tuple(genes), arrays["levels"], arrays["codes"], reasons)
