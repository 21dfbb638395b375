"""Spells keyword arguments as the command's flags."""

import os
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta, tzinfo
from typing import TypeAlias

from braid._errors import UsageError

Scalar: TypeAlias = str | int | float | timedelta | tzinfo | os.PathLike[str]
Value: TypeAlias = Scalar | bool | None | Sequence[Scalar] | Mapping[str, Scalar]
# The value of `for_` has flags for each input, by its place from 1 or its stream's name.
Flag: TypeAlias = Value | Mapping[int, Mapping[str, Value]] | Mapping[str, Mapping[str, Value]]

# The command splits these flags' values as a line of CSV, so a name with a comma in it needs quotes.
_NAME_LISTS = {"on", "by", "names", "expect"}
# These settle how the package talks to the command.
_RESERVED = {"log-format", "supervised", "supervised-table", "help"}


def spell(flags: Mapping[str, Flag]) -> list[str]:
    """Return the arguments for flags. Each value is joined to its flag's name, so none can be taken for another flag."""
    arguments = []
    for keyword, value in flags.items():
        name = _name(keyword)
        if name in _RESERVED:
            raise UsageError(f"{keyword} cannot be set from Python")
        if name == "for" and isinstance(value, Mapping):
            arguments += [f"--for={one}:{setting}" for one, own in value.items() for setting in _own_settings(own)]
        else:
            arguments += [f"--{setting}" for setting in _settings(name, value)]
    return arguments


def file_name(path: os.PathLike[str]) -> str:
    """Return a path in such a way that the command cannot take it for a stream, a table or stdin."""
    text = os.fspath(path)
    return f"./{text}" if text.startswith(("@", "<", "-")) else text


def _name(keyword: str) -> str:
    return keyword.removesuffix("_").replace("_", "-")


def _own_settings(flags: object) -> Iterator[str]:
    if not isinstance(flags, Mapping):
        raise TypeError(f"for_ takes a dict of flags for each input, as in {{2: {{'sort': True}}}}, and not {flags!r}")
    for keyword, value in flags.items():
        yield from _settings(_name(keyword), value)


def _settings(name: str, value: object) -> list[str]:
    if value is None:
        return []
    if isinstance(value, Mapping):
        return [f"{name}={key}={_text(name, item)}" for key, item in value.items()]
    if isinstance(value, str) or not isinstance(value, Sequence):
        return [f"{name}={_text(name, value)}"]
    items = [_text(name, item) for item in value]
    if name == "between":
        return [f"{name}={','.join(items)}"]
    if name in _NAME_LISTS and items:
        return [name + "=" + ",".join('"' + item.replace('"', '""') + '"' for item in items)]
    if name == "where" and items:
        return [name + "=" + " and ".join(f"({item})" for item in items)]
    return [f"{name}={item}" for item in items]


def _text(name: str, value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, timedelta):
        seconds, rest = divmod(value, timedelta(seconds=1))
        return f"{value // timedelta(microseconds=1)}us" if rest else f"{seconds}s"
    if isinstance(value, os.PathLike):
        return file_name(value)
    if isinstance(value, str | int | float | tzinfo):
        return str(value)
    raise TypeError(f"{name.replace('-', '_')} cannot be a {type(value).__name__}")
