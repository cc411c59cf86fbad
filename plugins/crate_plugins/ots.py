"""A summary and topic words from the Open Text Summarizer, by way of the library that its command uses."""

import functools
from pathlib import Path
from typing import Any

from crate_plugins.programs import find_program, package_command
from crate_server.analysis import AnalysisFailed, Command, Function, Plugin, Tool

# OTS takes time that grows with the square of the text's length.
MAX_CHARACTERS = 16_000
_SUMMARY_PERCENT = 20
_TYPES = ("text/plain", "text/markdown", "text/html", "application/xhtml+xml")


def find() -> Tool:
    program = find_program("ots", None, package_command("ots"))
    command = f"libots, as ots --about and then ots, on the first {MAX_CHARACTERS} characters of the visible text of %s"
    return Tool(Function(summarise), command, Command([str(program), "--version"]), [program])


def ots_input(path: Path, media_type: str) -> bytes:
    """OTS would summarise tags as words, and reads only UTF-8."""
    from crate_server.webcontent.pages import visible_text

    with path.open("rb") as file:
        return visible_text(file, media_type, MAX_CHARACTERS).replace("\0", " ").encode("utf-8", "replace")


def summarise(path: Path, media_type: str) -> bytes:
    from ctypes import byref, c_size_t, string_at

    text = ots_input(path, media_type)
    if not text.strip():
        return b""
    ots = _library()
    length = c_size_t()
    article = ots.ots_new_article()
    try:
        if not ots.ots_load_xml_dictionary(article, b"en"):
            raise AnalysisFailed("OTS cannot load its English dictionary.")
        ots.ots_parse_stream(text, c_size_t(len(text)), article)
        ots.ots_grade_doc(article)
        ots.ots_highlight_doc(article, _SUMMARY_PERCENT)
        summary = ots.ots_get_doc_text(article, byref(length))
        output = b'Article talks about "%b"\n%b\n' % (article.contents.topics or b"", string_at(summary, length.value))
        ots.g_free(summary)
        return output
    finally:
        ots.ots_free_article(article)


@functools.cache
def _library() -> Any:
    import ctypes.util

    class Article(ctypes.Structure):
        """The start of OtsArticle in libots.h."""

        _fields_ = (("lines", ctypes.c_void_p), ("line_count", ctypes.c_int), ("topics", ctypes.c_char_p))

    ots = ctypes.CDLL(ctypes.util.find_library("ots-1") or "libots-1.so.0")
    ots.ots_new_article.restype = ctypes.POINTER(Article)
    ots.ots_get_doc_text.restype = ctypes.POINTER(ctypes.c_char)
    return ots


plugin = Plugin(find, mime=_TYPES, processes=2)
