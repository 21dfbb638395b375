"""Runs the binary as a child process.

The job's stdin is its lifeline: it stops when that closes, however Python has ended. A result
comes on its stdout, and its logs and progress come on stderr, one JSON object on each line.
"""

import atexit
import contextlib
import io
import json
import logging
import os
import signal
import subprocess
import threading
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from _braid_command import binary

from braid import _flags, _pipes, _progress
from braid._errors import Error, UsageError
from braid._table import ArrowStream, Table

Input: TypeAlias = str | os.PathLike[str] | ArrowStream

_EXIT_USAGE = 2
_EXIT_INTERRUPTED = 130
# The job gives itself 5 seconds to tell its peers that it was stopped.
_STOP_SECONDS = 8
_LEVELS = {"debug": logging.DEBUG, "info": logging.INFO, "warn": logging.WARNING}

_log = logging.getLogger("braid")
_running: set["Job"] = set()


@atexit.register
def _stop_all() -> None:
    for job in list(_running):
        job.stop()


os.register_at_fork(after_in_child=_running.clear)


class Job:
    """One run of a command."""

    def __init__(
        self, command: str, inputs: Sequence[Input], flags: Mapping[str, _flags.Flag], progress: bool | _progress.Show | None = False
    ) -> None:
        self._tables: list[Table] = []
        arguments = [command, "--supervised=1", "--log-format=json", *_flags.spell(flags)]
        names = [self._name(place, one) for place, one in enumerate(inputs, 1)]
        arguments += [f"--supervised-table={table.name}={table.job_end.fileno()}" for table in self._tables]

        self._show = _progress.choose(progress)
        self._shown = ""
        self._complaints: list[str] = []
        self._done = False
        stdin, self._orders = _pipes.open_pipe()
        self.stdout, stdout = _pipes.open_pipe()
        events, stderr = _pipes.open_pipe()
        with stdin, stdout, stderr:
            # It stays in Python's process group. Ctrl-C then also reaches it, which frees a library that is waiting for its rows.
            self._process = subprocess.Popen(
                [binary(), *arguments, "--", *names],
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                pass_fds=[table.job_end.fileno() for table in self._tables],
            )
        _running.add(self)
        self._listening = threading.Thread(target=self._listen, args=[events], name="braid events", daemon=True)
        self._listening.start()
        for table in self._tables:
            table.job_end.close()
            table.feeding.start()

    def _name(self, place: int, one: Input) -> str:
        if isinstance(one, ArrowStream):
            name = f"<table {place}>"
            while os.path.lexists(name):
                name = f"<{name}>"
            self._tables.append(Table(name, one))
            return name
        if isinstance(one, os.PathLike):
            return _flags.file_name(one)
        if isinstance(one, str):
            return "./-" if one == "-" else one
        raise TypeError(
            f"input {place} is a {type(one).__name__}; give a path, a stream such as '@NAME', or an object with __arrow_c_stream__"
        )

    def commit(self) -> None:
        """Say that the result has been used, so that the job may tell its sources."""
        with contextlib.suppress(BrokenPipeError):  # The job has failed, which wait reports.
            self._orders.write(b"commit\n")

    def wait(self) -> None:
        """Wait for the job to end, and raise unless it has succeeded."""
        try:
            self._await_exit()
        finally:
            self.stop()
        if not self._done:
            raise self._failure()

    def output(self) -> bytes:
        """Return what a command prints that runs no job, and so reports no end of one."""
        try:
            _pipes.await_input(self.stdout)
            printed = self.stdout.readall()
            if self._await_exit() != 0:
                raise self._failure()
            return printed
        finally:
            self.stop()

    def stop(self) -> None:
        """End the job if it still runs. Its sources are told that it has failed."""
        if self not in _running:
            return
        self._orders.close()
        self.stdout.close()
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()
            _running.discard(self)
        # Python may crash if it exits while a thread is inside Arrow. One that waits for the user's rows cannot be ended.
        for table in self._tables:
            if table.feeding is not threading.current_thread():
                table.feeding.join(1)

    def was_interrupted(self) -> bool:
        """Tell whether a signal has ended the job."""
        return self._process.returncode in (_EXIT_INTERRUPTED, -signal.SIGINT)

    def _await_exit(self) -> int:
        while self._listening.is_alive():
            self._listening.join(_pipes.SIGNAL_CHECK_SECONDS)
        return self._process.wait()

    def _failure(self) -> Error:
        code = self._process.returncode
        for table in self._tables:
            if table.failure is not None:
                error = Error(f"{table.name} could not be read: {table.failure}")
                error.__cause__ = table.failure
                return error
        said = "\n".join(self._complaints)
        if code == _EXIT_USAGE and "goroutine" not in said:  # Go exits with the same code when it crashes.
            return UsageError(said)
        if code < 0:
            return Error(f"the job was killed by signal {-code}")
        return Error(said or "the job was stopped before its end")

    def _listen(self, events: io.FileIO) -> None:
        with events:
            rest = b""
            while chunk := events.read(1 << 16):
                *lines, rest = (rest + chunk).split(b"\n")
                for line in lines:
                    self._hear(line.decode(errors="replace"))

    def _hear(self, line: str) -> None:
        try:
            event = dict(json.loads(line))
        except (ValueError, TypeError):  # A fault in the flags is reported before there is a log.
            if not line.startswith("See 'braid"):
                self._complaints.append(line.removeprefix("braid: "))
            return
        if "event" in event:
            self._done = event["event"] == "done"
            self._report("\n".join(event["lines"]))
        elif event.get("msg") == "failed":
            self._complaints.append(event["error"])
        else:
            details = "".join(f" {key}={value}" for key, value in event.items() if key not in ("level", "ts", "msg"))
            _log.log(_LEVELS.get(event.get("level", ""), logging.ERROR), "%s%s", event.get("msg"), details)

    def _report(self, text: str) -> None:
        if self._show is not None and text != self._shown:
            self._shown = text
            try:
                self._show(text)
            except Exception:  # noqa: BLE001  # The job would block if nobody read its events.
                self._show = None
                _log.exception("progress cannot be shown")
