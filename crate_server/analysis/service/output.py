"""The one edit that is made to a tool's output: the path of the document root becomes a dot."""

import functools
import json
import os
import re
from urllib.parse import quote


def hide_root(output: bytes, root: str) -> bytes:
    return replace_path(output, root, ".") if root != "/" else output


def replace_path(output: bytes, path: str, name: str) -> bytes:
    """Replace a path where it stands whole, however tools commonly escape it, and also with its links resolved."""
    for form, pattern in _escaped_forms(path, os.path.realpath(path) if name == "." else path):
        if form in output:
            output = pattern.sub(lambda _: name.encode(), output)
    return output


@functools.lru_cache(maxsize=64)
def _escaped_forms(*paths: str) -> list[tuple[bytes, re.Pattern[bytes]]]:
    texts = []
    for path in paths:
        in_xml = path.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        in_json = json.dumps(path)[1:-1]
        texts += [path, in_xml, in_json, in_json.replace("/", "\\/"), quote(os.fsencode(path))]
        texts += [json.dumps(path, ensure_ascii=False)[1:-1], path.replace("\\", "\\\\").replace("\n", "\\n")]
    forms = sorted({os.fsencode(text) for text in texts}, key=len, reverse=True)
    # `/srv/www` is not the root in `/srv/www2` or `http://host/srv/www`, nor `/data` in the end tag `</data>`.
    # The look-behind follows the text so that the search can skip ahead to it.
    whole = rb"%b(?<![\w.-].{%d})(?![\w-]|\.\w|(?<=<.{%d})>)"
    return [(form, re.compile(whole % (re.escape(form), len(form), len(form)), re.DOTALL)) for form in forms]
