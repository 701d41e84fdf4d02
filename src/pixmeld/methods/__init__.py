"""The fusion methods. None knows about files or Dask."""
