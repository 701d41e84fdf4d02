"""Fusion in pieces: tiles, Dask arrays, and the executors that run their tasks."""
