"""Served streams as Ray data sets. A data set's choice of columns and its filter expressions reach the sites."""

from collections.abc import Iterator
from functools import partial
from typing import cast

import pyarrow as pa
import ray.data
from ray.data.block import BlockMetadata
from ray.data.expressions import BinaryExpr, ColumnExpr, Expr, LiteralExpr, Operation, UnaryExpr

from braid._conditions import Condition, Either, Operator, Test
from braid._flags import Flag
from braid._partitions import Plan, Source

__all__ = ["join", "read"]

_OPERATORS: dict[Operation, Operator] = {
    Operation.EQ: "=",
    Operation.NE: "<>",
    Operation.LT: "<",
    Operation.LE: "<=",
    Operation.GT: ">",
    Operation.GE: ">=",
    Operation.IS_NULL: "is null",
    Operation.IS_NOT_NULL: "is not null",
}
# Ray expects a task that is run again to give the same blocks, so they are cut by rows and not as the rows arrive.
_BLOCK_ROWS = 1 << 16


def read(source: Source, *, partitions: int = 1, **flags: Flag) -> ray.data.Dataset:
    """Read a served stream in so many tasks. The flags are those of ``braid.read``."""
    return _dataset(Plan.make("recv", [source], partitions, flags))


def join(left: Source, right: Source, *, partitions: int = 1, **flags: Flag) -> ray.data.Dataset:
    """Join served streams in so many tasks, each of which takes a share of the keys. The flags are those of ``braid.join``."""
    return _dataset(Plan.make("join", [left, right], partitions, flags))


def _dataset(plan: Plan) -> ray.data.Dataset:
    return cast(ray.data.Dataset, ray.data.read_datasource(_Datasource(plan), override_num_blocks=plan.partitions))


class _Datasource(ray.data.Datasource):
    def __init__(self, plan: Plan) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._plan = plan
        self._projection_map: dict[str, str] | None = None

    def get_name(self) -> str:
        return "Braid"

    def estimate_inmemory_data_size(self) -> None:
        return None

    def supports_projection_pushdown(self) -> bool:
        return True

    def supports_predicate_pushdown(self) -> bool:
        return True

    def apply_predicate(self, predicate_expr: Expr) -> ray.data.Datasource:
        # Ray drops a filter that a source has taken, so only one that the tasks can evaluate is.
        try:
            self._plan.schema.empty_table().filter(predicate_expr.to_pyarrow())
        except (TypeError, ValueError, NotImplementedError):
            return self
        return super().apply_predicate(predicate_expr)

    def get_read_tasks(
        self, parallelism: int, per_task_row_limit: int | None = None, data_context: object = None
    ) -> list[ray.data.ReadTask]:
        # To count rows Ray asks for no column, but it then takes a block without columns for empty.
        schema = self._plan.select(None if self._projection_map is None else list(self._projection_map) or self._plan.schema.names[:1])
        unknown = BlockMetadata(num_rows=None, size_bytes=None, input_files=None, exec_stats=None)
        return [
            ray.data.ReadTask(
                partial(_blocks, self._plan, index, schema.names, self.get_current_predicate()), unknown, schema, per_task_row_limit
            )
            for index in range(self._plan.partitions)
        ]


def _blocks(plan: Plan, partition: int, columns: list[str], predicate: Expr | None) -> Iterator[pa.Table]:
    needed = _needed(plan.schema, columns, predicate)
    held = plan.select(needed).empty_table()
    for batch in plan.read(partition, needed, _conditions(predicate)):
        rows = pa.Table.from_batches([batch], held.schema)
        held = pa.concat_tables([held, rows if predicate is None else rows.filter(predicate.to_pyarrow())])
        while held.num_rows >= _BLOCK_ROWS:
            yield held.select(columns).slice(0, _BLOCK_ROWS)
            held = held.slice(_BLOCK_ROWS)
    yield held.select(columns)


def _needed(schema: pa.Schema, columns: list[str], predicate: Expr | None) -> list[str]:
    """Return the columns and those that a filter looks at."""
    used = set() if predicate is None else _columns(predicate)
    return [name for name in schema.names if used is None or name in used or name in columns]


def _columns(expression: Expr) -> set[str] | None:
    match expression:
        case ColumnExpr():
            return {expression.name}
        case LiteralExpr():
            return set()
        case UnaryExpr():
            return _columns(expression.operand)
        case BinaryExpr():
            left, right = _columns(expression.left), _columns(expression.right)
            return None if left is None or right is None else left | right
    return None


def _conditions(expression: Expr | None) -> tuple[Condition, ...]:
    match expression:
        case BinaryExpr(op=Operation.AND):
            return _conditions(expression.left) + _conditions(expression.right)
        case BinaryExpr(op=Operation.OR):
            return (Either((_conditions(expression.left), _conditions(expression.right))),)
        case BinaryExpr(op=Operation.IN, left=ColumnExpr(name=column), right=LiteralExpr(value=list(values))):
            return (Test(column, "in", tuple(values)),)
        case BinaryExpr(op=operation, left=ColumnExpr(name=column), right=LiteralExpr(value=value)) if operation in _OPERATORS:
            return (Test(column, _OPERATORS[operation], (value,)),)
        case UnaryExpr(op=operation, operand=ColumnExpr(name=column)) if operation in _OPERATORS:
            return (Test(column, _OPERATORS[operation]),)
    return ()
