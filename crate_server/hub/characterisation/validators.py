"""Which stock validator knows a format, and how to get it."""

from crate_server.hub.characterisation import formats

HTML5 = "fmt/471"
PDF_2 = "fmt/1129"
_JHOVE_TYPES = frozenset(
    {"application/pdf", "audio/aiff", "audio/wav", "image/gif", "image/jpeg", "image/png", "image/svg+xml"}
    | {"image/tiff", "text/css", "text/csv", "text/javascript", "text/markdown"}
    | {"application/atom+xml", "application/rdf+xml", "application/rss+xml", formats.HTML, formats.TEXT, formats.XML}
)


def validator_for(media_type: str, puid: str | None, format_name: str | None) -> str | None:
    """The name of its plugin."""
    usual = formats.usual_name(media_type)
    if puid == HTML5 and not formats.is_xml(media_type):
        return "vnu"
    if "PDF/A" in (format_name or ""):
        return "verapdf"
    if usual == "image/jp2":
        return "jpylyzer"
    return "jhove" if usual in _JHOVE_TYPES and puid != PDF_2 else None


def advice(validator: str) -> str:
    install = "" if validator == "jpylyzer" else f"crate tools install {validator}, then "
    return f"{validator} can check it: {install}crate hub reanalyse"


def why_no_verdict(media_type: str, puid: str | None, format_name: str | None) -> str:
    """For a file of which no validator said anything."""
    validator = validator_for(media_type, puid, format_name)
    return f"no validator ran; {advice(validator)}" if validator else "no stock validator knows the format"
