"""The session ids that servers write into addresses, which would give each page a new name on every visit."""

import re

# Other sites use the last few names for their content, so they count only with a value that looks like a session's.
_PARAMETER = (
    r"(?:(?:jsessionid|phpsessid|aspsessionid[a-z]{8}|oscsid|zenid|cfid|cftoken)=[\w.,:!%+-]*"
    r"|(?:sid|sessid|session_?id)=[0-9a-f]{32}(?![\w.%-]))"
)
_SESSION_ID = re.compile(
    rf"(?<=\?)(?:{_PARAMETER}&(?:amp;)?)+(?!{_PARAMETER})"
    rf"|\?{_PARAMETER}(?=&(?:amp;)?{_PARAMETER}|[^&\w.,:!%+-]|$)(?:&(?:amp;)?{_PARAMETER})*(?![&\w.,:!%+-])"
    rf"|(?:&amp;|&|;){_PARAMETER}"
    r"|/\((?:[a-z]\([\w-]{24,}\))+\)(?=/)",
    re.IGNORECASE | re.ASCII,
)
_HIDDEN_FIELD = re.compile(
    r'<input type="hidden" name="(?:phpsessid|oscsid|zenid)" value="[\w,-]*" ?/?>', re.IGNORECASE
)
_HINTS = ("sid=", "sessionid", "session_id=", "zenid=", "cfid=", "cftoken=", "))/", 'sid"', 'zenid"')


def without_session_ids(text: str) -> str:
    """An address, or a whole page with its links and form fields, as it would be without any session."""
    lowered = text.lower()
    if not any(hint in lowered for hint in _HINTS):
        return text
    return _HIDDEN_FIELD.sub("", _SESSION_ID.sub("", text))


def bytes_without_session_ids(data: bytes) -> bytes:
    return without_session_ids(data.decode("latin-1")).encode("latin-1")
