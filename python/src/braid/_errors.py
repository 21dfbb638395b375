"""The package's exceptions."""


class Error(Exception):
    """A job has failed. The message names the cause."""

    __module__ = "braid"


class UsageError(Error, ValueError):
    """A job can never work as it was described."""

    __module__ = "braid"
