"""The templates, and the filters that format numbers, times and names."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from crate_server.appraisal.inheritance import origin_in_words
from crate_server.config.sizes import counted, format_size
from crate_server.crate.times import parse_time
from crate_server.hub import changes_in_words, summarised
from crate_server.webcontent.paths import display_path
from crate_server.workbench.content import kind_of
from crate_server.workbench.metadata_form import one_line


def template_environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("crate_server.workbench"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(
        path=display_path,
        size=format_size,
        number="{:,}".format,
        counted=counted,
        when=_when,
        summarised=summarised,
        changes_in_words=changes_in_words,
        kind=kind_of,
        one_line=one_line,
        origin=origin_in_words,
        event_name=lambda name: name.replace("_", " ").capitalize(),
    )
    return environment


def _when(text: str, plain: bool = False) -> str:
    try:
        moment = parse_time(text)
    except ValueError:
        return text
    words = f"{moment.day} {moment:%b %Y, %H:%M} UTC"
    return words if plain else Markup('<time datetime="{}">{}</time>').format(text, words)
