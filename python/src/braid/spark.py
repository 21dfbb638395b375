"""Served streams as Spark data frames.

Spark does not tell a Python data source which columns a query uses, so choose them with ``columns``. It does offer a query's
filters, but it keeps only one reader for each data frame. A reader that has taken one query's filters also serves the frame's other
queries, and the other side of a union or self-join, which then lack rows. So filters are taken only with ``push_filters``.
"""

import base64
import pickle
from collections.abc import Iterator

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import datasource as ds
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
from pyspark.sql.types import StructType

from braid._conditions import Condition, Operator, Test
from braid._flags import Flag
from braid._partitions import Plan, Source

__all__ = ["join", "read"]

_OPERATORS: dict[type[ds.Filter], Operator] = {
    ds.EqualTo: "=",
    ds.LessThan: "<",
    ds.LessThanOrEqual: "<=",
    ds.GreaterThan: ">",
    ds.GreaterThanOrEqual: ">=",
    ds.StringStartsWith: "starts with",
}
_WIDER = {
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20),
    pa.float16(): pa.float32(),
}


def read(session: SparkSession, source: Source, *, partitions: int = 1, push_filters: bool = False, **flags: Flag) -> DataFrame:
    """Read a served stream in so many tasks. The flags are those of ``braid.read``.

    ``where`` always filters at the sites. With ``push_filters`` the query's own filters do too, and the data frame must then
    be used in only one query, once.
    """
    return _frame(session, Plan.make("recv", [source], partitions, flags), push_filters)


def join(
    session: SparkSession, left: Source, right: Source, *, partitions: int = 1, push_filters: bool = False, **flags: Flag
) -> DataFrame:
    """Join served streams in so many tasks, each of which takes a share of the keys. See ``read`` and ``braid.join`` for the keywords."""
    return _frame(session, Plan.make("join", [left, right], partitions, flags), push_filters)


def _frame(session: SparkSession, plan: Plan, push_filters: bool) -> DataFrame:
    if push_filters:
        session.conf.set("spark.sql.python.filterPushdown.enabled", "true")
    session.dataSource.register(_DataSource)
    # Spark has no unsigned integers or half floats.
    schema = pa.schema([field.with_type(_WIDER.get(field.type, field.type)).with_nullable(True) for field in plan.schema])
    reader = session.read.format(_DataSource.name()).schema(from_arrow_schema(schema, prefer_timestamp_ntz=True))
    return reader.options(plan=base64.b64encode(pickle.dumps(plan)).decode(), push_filters=push_filters).load()


class _DataSource(ds.DataSource):
    @classmethod
    def name(cls) -> str:
        return "braid"

    def reader(self, schema: StructType) -> ds.DataSourceReader:
        kind = _FilteringReader if self.options["push_filters"] == "true" else _Reader
        return kind(pickle.loads(base64.b64decode(self.options["plan"])), to_arrow_schema(schema, timezone="UTC"))


class _Reader(ds.DataSourceReader):
    def __init__(self, plan: Plan, schema: pa.Schema) -> None:
        self._plan, self._schema = plan, schema
        self._conditions: tuple[Condition, ...] = ()

    def partitions(self) -> list[ds.InputPartition]:
        return [ds.InputPartition(index) for index in range(self._plan.partitions)]

    def read(self, partition: ds.InputPartition) -> Iterator[pa.RecordBatch]:
        for batch in self._plan.read(partition.value, None, self._conditions):
            yield batch.cast(self._schema)


class _FilteringReader(_Reader):
    def pushFilters(self, filters: list[ds.Filter]) -> list[ds.Filter]:
        self._conditions = tuple(test for one in filters if (test := _test(one)) is not None)
        return filters


def _test(one: ds.Filter) -> Test | None:
    match one:
        case ds.IsNull(attribute=(column,)):
            return Test(column, "is null")
        case ds.IsNotNull(attribute=(column,)):
            return Test(column, "is not null")
        case ds.In(attribute=(column,), value=values):
            return Test(column, "in", tuple(values))
        case ds.Not(child=ds.EqualTo(attribute=(column,), value=value)):
            return Test(column, "<>", (value,))
        case object(attribute=(column,), value=value) if type(one) in _OPERATORS:
            return Test(column, _OPERATORS[type(one)], (value,))
    return None
