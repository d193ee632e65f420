"""The same design for many feeders, on this machine or on a Dask cluster."""
