"""Feeds an Arrow object to a job."""

import io
import threading
from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import pyarrow as pa

from braid import _pipes

# A data frame is often one batch, which the job would have to hold whole.
_BATCH_BYTES = 1 << 20


@runtime_checkable
class ArrowStream(Protocol):
    """An object that gives its rows through Arrow's C stream interface."""

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...


class Table:
    """An input whose rows a thread writes to a pipe."""

    def __init__(self, name: str, data: ArrowStream) -> None:
        self.name = name
        # A reader's own exceptions would become text if they passed through the C interface.
        self._rows = data if isinstance(data, pa.RecordBatchReader) else pa.RecordBatchReader.from_stream(data)
        self.job_end, pipe = _pipes.open_pipe()
        self.failure: BaseException | None = None
        self.feeding = threading.Thread(target=self._feed, args=[pipe], name=f"braid {name}", daemon=True)

    def _feed(self, pipe: io.FileIO) -> None:
        with pipe:
            try:
                # Closing the writer marks the end. After a failure the mark must be missing, so that the job fails too.
                writer = pa.ipc.new_stream(_pipes.Writer(pipe), self._rows.schema)
                for batch in self._batches():
                    writer.write_batch(batch)
                if self.failure is None:
                    writer.close()
            except BrokenPipeError:
                pass  # The job has ended, and says why itself.
            except Exception as error:  # noqa: BLE001  # The job raises it.
                self.failure = error

    def _batches(self) -> Iterator[pa.RecordBatch]:
        try:
            for batch in self._rows:
                step = max(batch.num_rows * _BATCH_BYTES // max(sum(map(_own_bytes, batch.columns)), 1), 1)
                for start in range(0, batch.num_rows, step):
                    yield pa.RecordBatch.from_arrays([_trim(column) for column in batch.slice(start, step).columns], schema=batch.schema)
        except Exception as error:  # noqa: BLE001  # The job raises it, even a BrokenPipeError of the user's own.
            self.failure = error


def _own_bytes(column: pa.Array) -> int:
    """Return a column's size without any dictionary, which is sent only once."""
    return int((column.indices if pa.types.is_dictionary(column.type) else column).nbytes)


def _trim(column: pa.Array) -> pa.Array:
    """Copy the text of a slice of views, as Polars makes them. It would otherwise be sent with that of the whole column."""
    if column.nbytes <= 2 * _BATCH_BYTES or (plain := _without_views(column.type)) == column.type:
        return column
    return pa.concat_arrays([column]).cast(plain).cast(column.type)


def _without_views(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_without_views(field.type)) for field in kind])
    if pa.types.is_large_list(kind):
        return pa.large_list(kind.value_field.with_type(_without_views(kind.value_type)))
    if pa.types.is_string_view(kind):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(kind) else kind
