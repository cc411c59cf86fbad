"""Failures that we expect. Each message is one sentence with the cause and, where there is one, the cure."""


class CrateServerError(Exception):
    """The work failed, or its input is invalid."""

    exit_status = 1


class UsageError(CrateServerError):
    """An argument or a setting is wrong."""

    exit_status = 2
