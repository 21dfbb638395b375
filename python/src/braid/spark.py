"""Served streams as Spark data frames.

A query's filters reach the sites. Spark does not tell a Python data source which columns it uses, so choose them with ``columns``.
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

_PUSHDOWN = "spark.sql.python.filterPushdown.enabled"
_OPERATORS: dict[type[ds.Filter], Operator] = {
    ds.EqualTo: "=",
    ds.LessThan: "<",
    ds.LessThanOrEqual: "<=",
    ds.GreaterThan: ">",
    ds.GreaterThanOrEqual: ">=",
    ds.StringStartsWith: "starts with",
}
_WIDER = {pa.uint8(): pa.int16(), pa.uint16(): pa.int32(), pa.uint32(): pa.int64(), pa.uint64(): pa.decimal128(20), pa.float16(): pa.float32()}


def read(session: SparkSession, source: Source, *, partitions: int = 1, **flags: Flag) -> DataFrame:
    """Read a served stream in so many tasks. The flags are those of ``braid.read``."""
    return _frame(session, Plan.make("recv", [source], partitions, flags))


def join(session: SparkSession, left: Source, right: Source, *, partitions: int = 1, **flags: Flag) -> DataFrame:
    """Join served streams in so many tasks, each of which takes a share of the keys. The flags are those of ``braid.join``."""
    return _frame(session, Plan.make("join", [left, right], partitions, flags))


def _frame(session: SparkSession, plan: Plan) -> DataFrame:
    session.conf.set(_PUSHDOWN, "true")
    session.dataSource.register(_DataSource)
    # Spark has no unsigned integers or half floats.
    schema = pa.schema([field.with_type(_WIDER.get(field.type, field.type)).with_nullable(True) for field in plan.schema])
    reader = session.read.format(_DataSource.name()).schema(from_arrow_schema(schema, prefer_timestamp_ntz=True))
    return reader.option("plan", base64.b64encode(pickle.dumps(plan)).decode()).load()


class _DataSource(ds.DataSource):
    @classmethod
    def name(cls) -> str:
        return "braid"

    def reader(self, schema: StructType) -> ds.DataSourceReader:
        return _Reader(pickle.loads(base64.b64decode(self.options["plan"])), to_arrow_schema(schema, timezone="UTC"))


class _Reader(ds.DataSourceReader):
    def __init__(self, plan: Plan, schema: pa.Schema) -> None:
        self._plan, self._schema = plan, schema
        self._conditions: tuple[Condition, ...] = ()

    def pushFilters(self, filters: list[ds.Filter]) -> list[ds.Filter]:
        self._conditions = tuple(test for one in filters if (test := _test(one)) is not None)
        return filters

    def partitions(self) -> list[ds.InputPartition]:
        return [ds.InputPartition(index) for index in range(self._plan.partitions)]

    def read(self, partition: ds.InputPartition) -> Iterator[pa.RecordBatch]:
        for batch in self._plan.read(partition.value, None, self._conditions):
            yield batch.cast(self._schema)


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
        case object(attribute=(column,), value=value) if type(one) in _OPERATORS:  # type: ignore[misc]
            return Test(column, _OPERATORS[type(one)], (value,))
    return None
