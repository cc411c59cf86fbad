"""The session ids that servers write into addresses, which would give each page a new name on every visit."""

import re
from collections.abc import Container
from urllib.parse import quote, unquote

# Other sites use the last few names for their content, so they count only with a value that looks like a session's.
_PARAMETER = (
    r"(?:(?:jsessionid|phpsessid|aspsessionid[a-z]{8}|oscsid|zenid)=[\w.,:!%+-]*|cfid=[\w-]+&(?:amp;)?cftoken=[\w%-]+"
    r"|(?:sid|sessid|session_?id)=[0-9a-f]{32}(?![\w.%-]))"
)
_SESSION_ID = re.compile(
    rf"(?<=\?)(?:{_PARAMETER}&(?:amp;)?)+(?!{_PARAMETER})"
    rf"|\?{_PARAMETER}(?=&(?:amp;)?{_PARAMETER}|[^&\w.,:!%+-]|$)(?:&(?:amp;)?{_PARAMETER})*(?![&\w.,:!%+-])"
    rf"|(?:&amp;|&|;){_PARAMETER}"
    r"|/\((?:[a-z]\([\w-]{24,}\))+\)(?=/)",
    re.IGNORECASE | re.ASCII,
)
_DOUBTFUL = re.compile(r"(?<=[?&;])(sid|sessid|session_?id)=([0-9a-f]{32})(?![\w.%-])", re.IGNORECASE | re.ASCII)
_KEPT = "-\0kept\0"
"""After a value, it keeps the patterns from matching."""
_HIDDEN_FIELD = re.compile(
    r'<input type="hidden" name="(?:phpsessid|oscsid|zenid)" value="[\w,-]*" ?/?>', re.IGNORECASE
)
_ESCAPED = re.compile("%(?:3B|3D|28|29|21|2C|3A|2B)")
_HINTS = ("sid=", "sessionid", "session_id=", "zenid=", "cftoken=", "))/", 'sid"', 'zenid"')


def doubtful_ids(text: str) -> dict[str, str]:
    """The values that may be session ids or may name content, each with its parameter's name."""
    return {value: name.lower() for name, value in _DOUBTFUL.findall(text)} if "=" in text else {}


def without_session_ids(text: str, keep: Container[str] = ()) -> str:
    """An address, or a whole page, as it would be without any session. `keep` are doubtful ids that name content."""
    if keep:
        marked = _DOUBTFUL.sub(lambda match: match[0] + _KEPT if match[2] in keep else match[0], text)
        return without_session_ids(marked).replace(_KEPT, "")
    lowered = text.lower()
    if not any(hint in lowered for hint in _HINTS):
        return text
    return _HIDDEN_FIELD.sub("", _SESSION_ID.sub("", text))


def session_id_name(target: str) -> str:
    """For a message about an address that has one."""
    match = re.search(rf"(?<=[?&;])(?={_PARAMETER})(aspsessionid|\w+)", target, re.IGNORECASE | re.ASCII)
    return match[1].lower() if match else "(S(...))"


def path_without_session_ids(path: str) -> str:
    """The same for a file's identity, in which the punctuation of a path is escaped."""
    name, mark, query = path.partition("?")
    text = "/" + (_ESCAPED.sub(lambda escape: unquote(escape[0]), name) if "%" in name else name) + mark + query
    if (plain := without_session_ids(text)) == text:
        return path
    name, mark, query = plain[1:].partition("?")
    return quote(name, safe="/%") + mark + query
