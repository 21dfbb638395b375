"""What the engines share: a job that is cut into partitions, each of which any worker can run at any time."""

import base64
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import pyarrow as pa

from braid import _calls, _conditions, _flags
from braid._errors import UsageError
from braid._job import Job
from braid._result import Result

Source: TypeAlias = str | os.PathLike[str]

# These flags are all that it takes to reach a server.
_ACCESS = ("seed", "to", "key_file", "insecure", "timeout", "transport")
# With these, each task would write the same file or take the same port or name.
_NOT_FOR_TASKS = ("partition", "output", "state", "follow", "late_output", "bad_rows", "summary", "report", "metrics", "bind", "name")
# With these, which rows count as late depends on the others, and a column may not be what its input had.
_OPAQUE = ("add", "lateness", "max_ahead", "source_column", "union")


@dataclass(frozen=True)
class _Input:
    source: str
    flags: Mapping[str, _flags.Value]
    # It is None for a file, which every worker reads by itself.
    schema: pa.Schema | None


@dataclass(frozen=True)
class Plan:
    """A job on served streams as they were when it was planned. It has the path of a key file, and never a key."""

    command: str
    inputs: tuple[_Input, ...]
    flags: Mapping[str, _flags.Flag]
    partitions: int
    schema: pa.Schema

    @classmethod
    def make(cls, command: str, sources: Sequence[Source], partitions: int, flags: Mapping[str, _flags.Flag]) -> "Plan":
        """Ask the sites for their columns and the present version of their files. No rows are read."""
        if partitions < 1:
            raise UsageError(f"partitions is {partitions}, and must be at least 1")
        for name in _NOT_FOR_TASKS:
            if flags.get(name) not in (None, False):
                raise UsageError(f"{name} cannot be used in tasks, which run side by side and may run twice")
        shared = {name: value for name, value in flags.items() if name not in ("where", "for_") and value is not None}
        names = [_name(place, source) for place, source in enumerate(sources, 1)]
        inputs = tuple(_inspect(name, own, shared) for name, own in zip(names, _flags_by_input(names, flags), strict=True))
        plan = cls(command, inputs, shared, partitions, pa.schema([]))
        with plan._start(0, [{"where": [*_wheres(one.flags), "false"]} for one in inputs]) as nothing:
            return replace(plan, schema=pa.table(nothing).schema)

    def __repr__(self) -> str:
        return f"<braid {self.command} of {' and '.join(one.source for one in self.inputs)} in {self.partitions} partitions>"

    def read(
        self, partition: int, columns: Sequence[str] | None = None, conditions: tuple[_conditions.Condition, ...] = ()
    ) -> Iterator[pa.RecordBatch]:
        """Give those columns of one partition. It has at least the rows that meet the conditions."""
        schema = self.select(columns)
        with self._start(partition, [self._narrowing(place, schema.names, conditions) for place in range(len(self.inputs))]) as result:
            for batch in result:
                yield batch.select(schema.names)

    def select(self, columns: Sequence[str] | None) -> pa.Schema:
        """Return the schema of some of the result's columns, or of all."""
        return self.schema if columns is None else pa.schema([self.schema.field(name) for name in columns])

    def _start(self, partition: int, narrowing: Sequence[Mapping[str, _flags.Value]]) -> Result:
        own = {place: {**one.flags, **more} for place, (one, more) in enumerate(zip(self.inputs, narrowing, strict=True), 1)}
        share = f"{partition}/{self.partitions}" if self.partitions > 1 else None
        return _calls.start(self.command, [one.source for one in self.inputs], False, {**self.flags, "for_": own, "partition": share})

    def _has(self, *names: str) -> bool:
        return any(name in flags for name in names for flags in [self.flags, *(one.flags for one in self.inputs)])

    def _narrowing(self, place: int, wanted: list[str], conditions: tuple[_conditions.Condition, ...]) -> dict[str, _flags.Value]:
        """Return the flags by which an input's sites leave out what the engine does not need."""
        schema = self.inputs[place].schema
        # A right column whose name is taken gets a suffix. If names had one already, their origin cannot be told.
        if schema is None or self._has(*_OPAQUE) or any(re.search(r"_right\d*$", name) for name in self._input_names()):
            return {}
        flags: dict[str, _flags.Value] = {}
        if (where := _conditions.spell(conditions, partial(self._filterable, place, schema))) is not None:
            flags["where"] = [*_wheres(self.inputs[place].flags), where]
        if not self._has("columns", "having") and not any(re.search(r"_right\d+$", name) for name in self.schema.names):
            # The left one of two columns of a name is kept for the right one, which would otherwise lose its suffix.
            kept = [name for name in schema.names if f"{name}_right" in wanted or (name in wanted and self._is_from(place, name))]
            kept = kept or [key[place] for key in self._keys()] or schema.names[:1]
            if not any(re.search(r'[,="]|^\s|\s$|^$', name) for name in kept):
                flags["columns"] = ",".join(kept)
        return flags

    def _input_names(self) -> list[str]:
        return [name for one in self.inputs if one.schema is not None for name in one.schema.names]

    def _keys(self) -> list[tuple[str, str]]:
        """Return each key's name in the left and in the right input."""
        on = self.flags.get("on", ())
        keys = on.split(",") if isinstance(on, str) else [str(key) for key in on] if isinstance(on, Sequence) else []
        return [(key.partition("=")[0], key.rpartition("=")[2]) for key in keys]

    def _is_from(self, place: int, name: str) -> bool:
        """Tell whether a column that an input has is the one of that name in the result."""
        if self._has("columns") and self.command == "join":  # The user may have left out either of two columns of a name.
            other = self.inputs[1 - place].schema
            return other is not None and name not in other.names
        return place == 0 or (f"{name}_right" not in self.schema.names and name not in [right for _, right in self._keys()])

    def _filterable(self, place: int, schema: pa.Schema, column: str) -> pa.Field | None:
        """Return an input's field for a column of the result, if dropping that input's rows by it changes no other row."""
        how = self.flags.get("how", "inner")
        if how in ("right", "full") or column not in self.schema.names:
            return None
        if keys := [key for key in self._keys() if key[0] == column and self.command == "join"]:
            name = keys[0][place]
        elif place == 1 and (how != "inner" or self._has("asof", "lookup")):
            return None  # A left row would get another match, or none.
        elif place == 1 and column.endswith("_right"):
            name = column.removesuffix("_right")
        elif self._is_from(place, column):
            name = column
        else:
            return None
        return schema.field(name) if name in schema.names and schema.field(name).type == self.schema.field(column).type else None


def _name(place: int, source: Source) -> str:
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"input {place} is a {type(source).__name__}; a task can read only a served stream, or a path that every worker has"
        )
    name = source if isinstance(source, str) else _flags.file_name(source)
    return name if name.startswith("@") else os.path.abspath(name)  # Workers run in folders of their own.


def _flags_by_input(names: list[str], flags: Mapping[str, _flags.Flag]) -> list[dict[str, _flags.Value]]:
    """Return the flags of `for_`, and `where`, for each input."""
    given = flags.get("for_") or {}
    if not isinstance(given, Mapping):
        raise TypeError("for_ takes a dict of flags for each input, as in {2: {'sort': True}}")
    own: list[dict[str, _flags.Value]] = [{"where": _wheres(flags)} for _ in names]
    for called, some in given.items():
        places = [
            i for i, name in enumerate(names) if str(called) in (str(i + 1), name) or f"@{str(called).lstrip('@')}" == name.split(":")[0]
        ]
        if not places or not isinstance(some, Mapping):
            raise UsageError(f"for_ needs a dict of flags for an input's place or its stream's name, and has {called!r}: {some!r}")
        for place in places:
            own[place].update(some)
    return own


def _wheres(flags: Mapping[str, _flags.Flag]) -> list[str]:
    where = flags.get("where") or []
    return [str(one) for one in where] if isinstance(where, Sequence) and not isinstance(where, str) else [str(where)]


def _inspect(source: str, own: dict[str, _flags.Value], shared: Mapping[str, _flags.Flag]) -> _Input:
    if not source.startswith("@"):
        return _Input(source, own, None)
    # Whether the sites' columns must agree is for the job to say.
    job = Job("schema", [source], {"json": True, "union": True} | {name: shared[name] for name in _ACCESS if name in shared})
    offer = json.loads(job.output())
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(offer["arrow"])))
    return _Input(source, {"snapshot": str(shared.get("snapshot", offer["snapshot"]))} | own, schema)
