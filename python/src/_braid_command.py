"""Runs the binary as the `braid` command. It stands outside the package so that it need not import pyarrow."""

import importlib.util
import os
import sys
from pathlib import Path


def binary() -> Path:
    """Return the path of the binary that was installed with the package."""
    spec = importlib.util.find_spec("braid")
    for folder in (spec and spec.submodule_search_locations) or []:
        if (path := Path(folder) / "bin" / "braid").is_file():
            return path
    raise FileNotFoundError("the braid package lacks its binary; install the package with pip, on every host that uses it")


def main() -> None:
    """Become the binary, so that signals and the exit code are its own."""
    os.execv(binary(), ["braid", *sys.argv[1:]])
