"""The methods of a result that relate it to samples, traits and other studies."""

from fbia_dask.results.opened import OpenedRun


class Findings(OpenedRun):
    pass
