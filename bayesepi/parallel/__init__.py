"""Independent tasks in child processes, here or on a Dask cluster, with their results kept so that a run can resume."""
