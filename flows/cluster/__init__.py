"""Dask, as a run uses it: starting or reaching a cluster, sending it tasks, and noticing when it stalls."""
