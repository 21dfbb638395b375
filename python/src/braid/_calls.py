"""The package's functions."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import TypeAlias, overload

from braid._errors import UsageError
from braid._flags import Flag
from braid._job import Input, Job
from braid._progress import Show
from braid._result import Result

Output: TypeAlias = str | os.PathLike[str]
Progress: TypeAlias = bool | Show | None


@overload
def read(*inputs: Input, output: None = None, progress: Progress = None, **flags: Flag) -> Result: ...
@overload
def read(*inputs: Input, output: Output, progress: Progress = None, **flags: Flag) -> None: ...
def read(*inputs: Input, output: Output | None = None, progress: Progress = None, **flags: Flag) -> Result | None:
    """Give all rows of all inputs, as ``braid recv`` does.

    Args:
        inputs: Each is a file, a folder, a pattern, a stream such as "@weather:3", or an object with ``__arrow_c_stream__``.
        output: A file or a stream for the rows. The call then returns None, once the job has succeeded.
        progress: True, False, or a function that is given each report as text. By default only a notebook shows it.
        flags: The command's flags, as in ``where="temp > 30"``, ``columns=["time", "temp"]`` or ``key_file="cluster.key"``.

    Raises:
        Error: The job has failed. With a result, that is raised when it is read.
    """
    return _sink("recv", inputs, output, progress, flags)


@overload
def merge(*inputs: Input, output: None = None, progress: Progress = None, **flags: Flag) -> Result: ...
@overload
def merge(*inputs: Input, output: Output, progress: Progress = None, **flags: Flag) -> None: ...
def merge(*inputs: Input, output: Output | None = None, progress: Progress = None, **flags: Flag) -> Result | None:
    """Merge inputs that are each ordered by the columns ``on``, as ``braid merge`` does. See ``read`` for the arguments."""
    return _sink("merge", inputs, output, progress, flags)


@overload
def join(*inputs: Input, output: None = None, progress: Progress = None, **flags: Flag) -> Result: ...
@overload
def join(*inputs: Input, output: Output, progress: Progress = None, **flags: Flag) -> None: ...
def join(*inputs: Input, output: Output | None = None, progress: Progress = None, **flags: Flag) -> Result | None:
    """Join a left and a right input, as ``braid join`` does. See ``read`` for the arguments.

    ``on`` names the keys, and ``how`` the kind of join. ``time`` makes it a join by time, with ``asof``, ``between`` or ``window``.
    """
    return _sink("join", inputs, output, progress, flags)


@overload
def aggregate(*inputs: Input, output: None = None, progress: Progress = None, **flags: Flag) -> Result: ...
@overload
def aggregate(*inputs: Input, output: Output, progress: Progress = None, **flags: Flag) -> None: ...
def aggregate(*inputs: Input, output: Output | None = None, progress: Progress = None, **flags: Flag) -> Result | None:
    """Summarise the inputs' rows, as ``braid aggregate`` does. See ``read`` for the arguments.

    ``agg={"mean": "avg(temp)"}`` names the results, ``by`` the groups, and ``time`` with ``every`` the windows.
    """
    return _sink("aggregate", inputs, output, progress, flags)


def send(data: Input, name: str, /, *, progress: Progress = None, **flags: Flag) -> None:
    """Publish rows as one source of the stream ``name``, and return once its sinks have committed them.

    See ``read`` for the arguments. The keyword ``name`` is the flag, and so names this source.

    Raises:
        Error: The rows are not known to be safe. If ``data`` itself has raised, the sinks fail too.
    """
    _run("send", [data], progress, {**flags, "as": name})


def _sink(command: str, inputs: Sequence[Input], output: Output | None, progress: Progress, flags: Mapping[str, Flag]) -> Result | None:
    if output is not None:
        if output in ("", "-"):
            raise UsageError("output must name a file or a stream; leave it out to get the rows in Python")
        _run(command, inputs, progress, {**flags, "output": output})
        return None
    return start(command, inputs, progress, flags)


def start(command: str, inputs: Sequence[Input], progress: Progress, flags: Mapping[str, Flag]) -> Result:
    """Start a command whose rows come to Python."""
    if flags.get("state") is not None:
        raise UsageError("state needs an output, since a checkpoint cannot cover what Python does with the rows")
    if flags.get("format") is not None:
        raise UsageError("format needs an output; a result is always Arrow")
    with _hold(inputs) as upstream:
        return Result(Job(command, inputs, {**flags, "format": "arrows"}, progress), upstream.pop_all())


def _run(command: str, inputs: Sequence[Input], progress: Progress, flags: Mapping[str, Flag]) -> None:
    with _hold(inputs):
        Job(command, inputs, flags, progress).wait()


def _hold(inputs: Sequence[Input]) -> contextlib.ExitStack:
    """Enter the results among the inputs, so that their sources hear of success only after the job that reads them."""
    held = contextlib.ExitStack()
    for one in inputs:
        if isinstance(one, Result) and not one._entered:
            held.enter_context(one)
    return held
