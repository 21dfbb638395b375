"""Join, merge and move tables between files and sites, as Arrow streams.

    with braid.join(flights, "@weather:3", on="origin", time="time", asof="backward") as joined:
        duckdb.sql("select origin, avg(temp) from joined group by all").show()

An input is a path, a stream such as "@weather", or any object with ``__arrow_c_stream__``. Keyword arguments are the
flags of the ``braid`` command, with ``_`` for ``-``. The modules ``spark``, ``ray`` and ``dask`` run a join on those engines.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from braid._calls import aggregate, join, merge, read, send
from braid._errors import Error, UsageError
from braid._result import Result

if TYPE_CHECKING:
    from braid import dask as dask
    from braid import ray as ray
    from braid import spark as spark

__all__ = ["Error", "Result", "UsageError", "aggregate", "join", "merge", "read", "send"]


def __getattr__(name: str) -> ModuleType:
    # The engines are optional and slow to import, so each is loaded at its first use.
    if name in ("spark", "ray", "dask"):
        return importlib.import_module(f"braid.{name}")
    raise AttributeError(f"module 'braid' has no attribute {name!r}")
