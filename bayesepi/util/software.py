"""The versions that a result was computed with."""

from importlib import metadata
from platform import python_version

from bayesepi.util.version import __version__


def versions(*packages: str) -> dict[str, str]:
    found = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", *packages)}
    return {"bayesepi": __version__, "python": python_version(), **found}
