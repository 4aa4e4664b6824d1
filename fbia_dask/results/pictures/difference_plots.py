"""The plots of what differs between conditions."""

from fbia_dask.results.pictures.network_plots import NetworkPlots


class DifferencePlots(NetworkPlots):
    pass
