"""Running an operation over many files, on threads or on a Dask cluster."""
