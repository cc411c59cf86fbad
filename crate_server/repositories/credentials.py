"""Secrets come from the environment, and are redacted from whatever a server or a command says."""

import os
import re
from collections.abc import Iterable

from crate_server.config.terminal import printable
from crate_server.errors import UsageError

TOKEN_VARIABLE = "CRATE_LRCRUD_TOKEN"
MAX_QUOTED = 400
_SECRET_NAME = re.compile(r"TOKEN|PASSW|SECRET|KEY$")
_SHORTEST_GUESSED = 6


def read_password(variable: str, purpose: str) -> str:
    value = os.environ.get(variable, "").strip("\r\n")
    if not value:
        raise UsageError(f"Set the environment variable {variable} to {purpose}.")
    return value


def read_token(variable: str, purpose: str) -> str:
    token = read_password(variable, purpose).strip()
    if not re.fullmatch(r"[!-~]+", token):
        raise UsageError(f"The token in {variable} must be ASCII letters, digits and signs, with no space.")
    return token


def quoted(text: str, secrets: Iterable[str] = ()) -> str:
    """Others' words as one short clause, without these secrets or what else in the environment looks like one."""
    guessed = (value.strip() for name, value in os.environ.items() if _SECRET_NAME.search(name.upper()))
    known = {*secrets, *(value for value in guessed if len(value) >= _SHORTEST_GUESSED)}
    for secret in sorted(filter(None, known), key=len, reverse=True):
        text = text.replace(secret, "***")
    line = " ".join(text.split()).rstrip(".")
    return printable(line if len(line) <= MAX_QUOTED else line[:MAX_QUOTED] + "…")
