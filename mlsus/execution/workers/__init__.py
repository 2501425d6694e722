"""Who evaluates the pieces of a batch: threads, processes, an executor or a Dask cluster."""
