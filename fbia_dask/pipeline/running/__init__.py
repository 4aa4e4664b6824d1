"""Running tasks on Dask, whatever they compute."""
