"""The rows of a running job."""

import contextlib
import threading
import weakref
from collections.abc import Iterator
from types import TracebackType
from typing import Self

import pyarrow as pa

from braid import _pipes
from braid._errors import Error
from braid._job import Job


class Result:
    """The rows of a job, which come as they are read, and can be read once.

    pyarrow, Polars, pandas and DuckDB take it as it is, and iterating over it gives ``pyarrow.RecordBatch`` objects.

    In a ``with`` block, the sources hear of success when the block ends cleanly after the last row, so rows can first be
    stored. If the block ends earlier, the job is stopped and they hear of a failure. Without ``with``, they hear at the last row.
    """

    __module__ = "braid"

    def __init__(self, job: Job, upstream: contextlib.ExitStack) -> None:
        """Results are made by ``read``, ``merge``, ``join`` and ``aggregate``."""
        self._job = job
        # These are the results that this job reads. Their sources hear of success when its own do.
        self._upstream = upstream
        self._stream: pa.ipc.RecordBatchStreamReader | None = None
        self._opening = threading.Lock()
        self._taken = threading.Lock()
        self._failure: BaseException | None = None
        self._entered = self._whole = self._closed = False
        weakref.finalize(self, job.stop)

    @property
    def schema(self) -> pa.Schema:
        """The columns. It waits until the job's sources have connected."""
        return self._open().schema

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        # This runs at the first batch, since some libraries open a stream only to look at its schema.
        if not self._taken.acquire(blocking=False):
            self._failure = self._failure or Error(
                "a result can be read only once; to use it again, first store it with pyarrow.table(result)"
            )
            raise self._failure
        try:
            stream = self._open()
            while True:
                with self._reading():
                    try:
                        batch = stream.read_next_batch()
                    except StopIteration:
                        break
                yield batch
        except KeyboardInterrupt as interrupt:  # If it came while a library was busy, it is raised between two batches.
            self._failure = interrupt
            self.close()
            raise
        self._whole = True
        if not self._entered:
            self.__exit__(None, None, None)

    def __arrow_c_schema__(self) -> object:
        return self.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return pa.RecordBatchReader.from_batches(self.schema, iter(self)).__arrow_c_stream__(requested_schema)

    def close(self) -> None:
        """Stop the job if it still runs. Its sources hear of a failure."""
        self._closed = True
        self._job.stop()
        self._upstream.__exit__(Error, Error("the job that read this result has ended"), None)

    def __enter__(self) -> Self:
        self._entered = True
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        # A library that reads through the C interface sees only the text of a failure, and might even ignore it.
        failure = self._failure
        try:
            if error is None and failure is None and self._whole and not self._closed:
                self._job.commit()
                self._job.wait()
                self._upstream.close()
        finally:
            self.close()
        if isinstance(error, Exception) and error is not failure and self._job.was_interrupted():
            raise KeyboardInterrupt from error  # DuckDB turns Ctrl-C into an error of its own.
        if failure is not None and failure is not error and (error is None or isinstance(error, Exception)):
            raise failure

    def _open(self) -> pa.ipc.RecordBatchStreamReader:
        with self._opening:
            if self._stream is None:
                with self._reading():
                    self._stream = pa.ipc.open_stream(_pipes.Reader(self._job.stdout))
        return self._stream

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn the end of the pipe into the job's own failure, and keep any failure for the end of the block."""
        if self._failure is not None:
            raise self._failure
        if self._closed:
            raise Error("the result is closed; read its rows inside the with block")
        try:
            try:
                yield
                return
            except EOFError:
                pass
            self._job.wait()
            raise Error("the job ended in the middle of its result")
        except BaseException as error:
            if not self._closed:
                self._failure = error
                self.close()
            raise
