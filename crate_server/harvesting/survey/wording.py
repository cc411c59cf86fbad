"""The sentences in which the command and the workbench tell of a survey."""

from collections.abc import Iterator

from crate_server.config.sizes import counted, format_size
from crate_server.harvesting.survey.summary import Survey, Tally
from crate_server.webcontent.paths import display_path

_NAMED_FOLDERS = 10


def size_in_words(tally: Tally) -> str:
    if tally.unsized and tally.unsized == tally.files:
        return "size unknown"
    return f"at least {format_size(tally.size)}" if tally.unsized else format_size(tally.size)


def caveats(survey: Survey) -> Iterator[str]:
    """What the figures lack."""
    for limit, count in survey.limits_hit.items():
        cause = "The limits on endless addresses" if limit == "trap" else f"The limit --{limit}"
        yield f"{cause} left out at least {counted(count, 'URL')}, so the survey is not complete."
    if survey.failures:
        yield f"{counted(len(survey.failures), 'URL')} failed, so the survey is not complete."
    if survey.disallowed:
        yield f"robots.txt disallows {counted(survey.disallowed, 'URL')}, which a crawl leaves out too."
    if survey.unsized:
        yield f"The site gives no size for {counted(survey.unsized, 'file')}."


def comparison_in_words(survey: Survey) -> Iterator[str]:
    if (comparison := survey.comparison) is None:
        return
    parts = [f"{len(comparison.new):,} new", f"{len(comparison.resized):,} of another size"]
    if comparison.not_seen is not None:
        parts.append(f"{len(comparison.not_seen):,} held but not seen")
    if comparison.excluded:
        parts.append(f"{comparison.excluded:,} excluded or withdrawn")
    yield f"Against snapshot {comparison.snapshot} of {survey.package}: {', '.join(parts)}."
    if folders := comparison.new_folders:
        more = f" and {len(folders) - _NAMED_FOLDERS:,} more" if len(folders) > _NAMED_FOLDERS else ""
        yield f"New folders: {', '.join(map(display_path, folders[:_NAMED_FOLDERS]))}{more}."
    yield "A change that keeps a file's size is not seen."
