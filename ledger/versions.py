"""The software on which the figures depend, as it is installed."""

import platform
from contextlib import suppress
from functools import cache

VERSIONS = "versions"
"""The name of the fact that holds them."""
_PACKAGES = ("xva-ledger", "numpy", "numba", "llvmlite", "QuantLib", "pydantic")
_EXTRAS = ("numba-cuda", "torch")


@cache
def installed() -> dict[str, str]:
    from importlib import metadata

    versions = {"python": platform.python_version()}
    for package in (*_PACKAGES, *_EXTRAS):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
