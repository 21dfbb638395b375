"""An engine's filters, spelt in SQL for the sites.

The engine still applies each filter itself, so the SQL need only keep every row that the engine would.
Whatever the two might judge differently is left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Literal, TypeAlias

import pyarrow as pa

Operator: TypeAlias = Literal["=", "<>", "<", "<=", ">", ">=", "in", "starts with", "is null", "is not null"]
# It gives the field that a column of the result has in one input, or None if that input must not be filtered by it.
Fields: TypeAlias = Callable[[str], pa.Field | None]

# An expression is limited in size, and an argument of a process is too.
_LONGEST_SQL = 16_000


@dataclass(frozen=True)
class Test:
    """Compares a column with values."""

    column: str
    operator: Operator
    values: tuple[object, ...] = ()


@dataclass(frozen=True)
class Either:
    """Holds if all the conditions on one of its sides do."""

    sides: tuple[tuple["Condition", ...], ...]


Condition: TypeAlias = Test | Either


def spell(conditions: tuple[Condition, ...], fields: Fields) -> str | None:
    """Return SQL that is true where all the conditions are, or None if that could be any row."""
    terms = [term for condition in conditions if (term := _spell_one(condition, fields)) is not None]
    while sum(map(len, terms)) > _LONGEST_SQL:
        terms.remove(max(terms, key=len))
    return " and ".join(terms) or None


def _spell_one(condition: Condition, fields: Fields) -> str | None:
    if isinstance(condition, Either):
        sides = [spell(side, fields) for side in condition.sides]
        return None if None in sides else "(" + " or ".join(f"({side})" for side in sides) + ")"
    if (field := fields(condition.column)) is None:
        return None
    column = '"' + field.name.replace('"', '""') + '"'
    literals = [_literal(value, field.type) for value in condition.values]
    match condition.operator, condition.values:
        case "is null", _ if pa.types.is_floating(field.type):
            return None  # To some engines NaN is null.
        case "is null" | "is not null", _:
            return f"{column} {condition.operator}"
        case _ if not literals or None in literals:
            return None
        case "in", _:
            return f"{column} in ({', '.join(map(str, literals))})"
        case "starts with", (str(prefix),):
            pattern = prefix.replace("!", "!!").replace("%", "!%").replace("_", "!_") + "%"
            return f"{column} like {_literal(pattern, field.type)} escape '!'"
    return f"{column} {condition.operator} {literals[0]}"


def _literal(value: object, kind: pa.DataType) -> str | None:
    """Spell a value only if it is of the column's own kind, since engines convert between kinds in their own ways."""
    types = pa.types
    match value:
        case bool():
            return str(value).lower() if types.is_boolean(kind) else None
        case int() if types.is_integer(kind):
            return str(value)
        case int() | float() if types.is_float64(kind) and math.isfinite(value) and float(value) == value:
            return f"'{float(value)!r}'"
        case Decimal() if types.is_decimal(kind) and value.is_finite():
            return f"{value:f}"
        case str() if (types.is_string(kind) or types.is_large_string(kind)) and value.isprintable():
            return "'" + value.replace("'", "''") + "'"
        case datetime():
            fits = types.is_timestamp(kind) and kind.unit != "ns" and (kind.tz is None) == (value.utcoffset() is None)
            return f"'{value.isoformat(sep=' ')}'" if fits else None
        case date() if types.is_date32(kind):
            return f"'{value.isoformat()}'"
    return None
