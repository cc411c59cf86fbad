"""A summary and topic words from the Open Text Summarizer."""

import subprocess
from pathlib import Path

from crate_plugins.programs import find_program, package_command
from crate_server.analysis import AnalysisFailed, Command, Function, Plugin, Tool

# OTS takes time that grows with the square of the text's length.
MAX_CHARACTERS = 16_000


def find(home: Path | None = None) -> Tool:
    program = find_program("ots", home, package_command("ots"))
    return Tool(
        Function(summarise, [str(program)]),
        f"ots --about; ots (each given the first {MAX_CHARACTERS} characters of the visible text of %s, as UTF-8)",
        Command([str(program), "--version"]),
        [program],
    )


def summarise(path: Path, media_type: str, program: str) -> bytes:
    from crate_server.web_page import visible_text

    with path.open("rb") as file:
        text = visible_text(file, media_type, MAX_CHARACTERS).replace("\0", " ").encode("utf-8", "replace")
    output = b""
    for options in (["--about"], []) if text.strip() else ():
        # The worker that this runs in has the time limit.
        result = subprocess.run([program, *options], input=text, capture_output=True)
        output += result.stdout
        if result.returncode:
            said = result.stderr.decode("utf-8", "replace")
            raise AnalysisFailed(f"ots exited with status {result.returncode}. {said}", output)
    return output


plugin = Plugin(
    find, mime=("text/plain", "text/html", "application/xhtml+xml", "text/markdown"), options={"home": Path}
)
