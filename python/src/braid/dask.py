"""Served streams as Dask data frames. Their columns have pandas' Arrow types, and only those that a query uses cross the network."""

from collections.abc import Sequence
from typing import cast

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa

from braid._flags import Flag
from braid._partitions import Plan, Source

__all__ = ["join", "read"]


def read(source: Source, *, partitions: int = 1, **flags: Flag) -> dd.DataFrame:
    """Read a served stream in so many tasks. The flags are those of ``braid.read``."""
    return _frame(Plan.make("recv", [source], partitions, flags))


def join(left: Source, right: Source, *, partitions: int = 1, **flags: Flag) -> dd.DataFrame:
    """Join served streams in so many tasks, each of which takes a share of the keys. The flags are those of ``braid.join``."""
    return _frame(Plan.make("join", [left, right], partitions, flags))


def _frame(plan: Plan) -> dd.DataFrame:
    meta = _to_pandas(plan.schema.empty_table())
    return cast(dd.DataFrame, dd.from_map(_read, range(plan.partitions), args=[plan], meta=meta, label=f"braid-{plan.command}"))


# Dask passes on its choice of columns to a function that has this parameter.
def _read(partition: int, plan: Plan, columns: Sequence[str] | None = None) -> pd.DataFrame:
    return _to_pandas(pa.Table.from_batches(plan.read(partition, columns), plan.select(columns)))


def _to_pandas(table: pa.Table) -> pd.DataFrame:
    # NumPy's types would differ between partitions with nulls and those without.
    return table.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
