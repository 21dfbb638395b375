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
            except BaseException as error:
                self.failure = error

    def _batches(self) -> Iterator[pa.RecordBatch]:
        try:
            for batch in self._rows:
                step = max(batch.num_rows * _BATCH_BYTES // max(batch.nbytes, 1), 1)
                for start in range(0, batch.num_rows, step):
                    yield batch.slice(start, step)
        except Exception as error:
            self.failure = error
