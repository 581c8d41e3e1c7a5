"""Outbreak data to try the package on, and to reproduce its studies with."""

from bayesepi.datasets.loading import load, regions

__all__ = ["load", "regions"]
