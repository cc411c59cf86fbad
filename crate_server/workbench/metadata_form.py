"""Reading the form in which a package or a file is described."""

from collections.abc import Mapping

from crate_server.hub import Metadata


def typed_edit(form: Mapping[str, str], old: Metadata) -> Metadata:
    def text(key: str) -> str | None:
        """None if it is as it was shown, since a browser changes line breaks."""
        typed = form[key].replace("\r\n", "\n").strip() if key in form else None
        return None if key in ("title", "language") and typed == one_line(getattr(old, key) or "") else typed

    def lines(key: str) -> tuple[str, ...] | None:
        """A value that has a line break is shown on one line, and stays as it is unless that line is edited."""
        held: tuple[str, ...] = getattr(old, key) or ()
        if key not in form or form[key].replace("\r\n", "\n").strip() == "\n".join(held):
            return None
        shown = {one_line(value): value for value in held}
        return tuple(shown.get(line, line) for line in map(str.strip, form[key].split("\n")) if line)

    return Metadata(
        text("title"), text("description"), lines("creators"), text("rights"), lines("subjects"), text("language")
    )


def one_line(text: str) -> str:
    return " ".join(text.split())
