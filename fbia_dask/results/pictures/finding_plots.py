"""The plots of samples, traits and replication."""

from fbia_dask.results.pictures.network_plots import NetworkPlots


class FindingPlots(NetworkPlots):
    pass
