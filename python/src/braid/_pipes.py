"""The pipes to a job, in the form that pyarrow reads and writes Arrow streams through."""

import contextlib
import fcntl
import io
import os
import select
import sys
import weakref

import pyarrow as pa

_PIPE_BYTES = 1 << 20
# A signal may be taken by another thread, and Python acts on it only once the main one stops waiting.
SIGNAL_CHECK_SECONDS = 0.2

_ours: weakref.WeakSet[io.FileIO] = weakref.WeakSet()


def _close_in_forked_child() -> None:
    # A job sees that Python has gone by its pipes closing, so no other process may keep them open.
    for end in list(_ours):
        end.close()


os.register_at_fork(after_in_child=_close_in_forked_child)


def open_pipe() -> tuple[io.FileIO, io.FileIO]:
    """Return the reading and the writing end of a new pipe."""
    reading, writing = os.pipe()
    ends = io.FileIO(reading, "r"), io.FileIO(writing, "w")
    _ours.update(ends)
    if sys.platform == "linux":
        with contextlib.suppress(PermissionError):  # A user's pipes have a quota, and a small one still works.
            fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return ends


def await_input(pipe: io.FileIO) -> None:
    """Wait until a pipe can be read, in a way that Ctrl-C ends. A plain read is restarted once Polars has set its signal handler."""
    waiting = select.poll()
    waiting.register(pipe, select.POLLIN)
    while not waiting.poll(SIGNAL_CHECK_SECONDS * 1000):
        pass


class Reader:
    """Reads straight into Arrow's buffers. A whole stream ends with a mark, so the end of the pipe is an EOFError."""

    closed = False

    def __init__(self, pipe: io.FileIO) -> None:
        self._pipe = pipe

    def read(self, size: int) -> bytes:
        return bytes(self.read_buffer(size))

    def read_buffer(self, size: int) -> pa.Buffer:
        buffer = pa.allocate_buffer(size)
        rest = memoryview(buffer)
        while rest:
            await_input(self._pipe)
            if not (count := self._pipe.readinto(rest)):
                raise EOFError
            rest = rest[count:]
        return buffer


class Writer:
    """Writes all that it is given, which a pipe does not if a signal comes."""

    closed = False

    def __init__(self, pipe: io.FileIO) -> None:
        self._pipe = pipe

    def write(self, data: bytes | pa.Buffer) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._pipe.write(rest) :]
