"""The versions of installed packages, for reports and saved files."""

import importlib.metadata


def version(package: str = "llt-explorer") -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:  # run from a clone that was never installed
        return "unknown"
