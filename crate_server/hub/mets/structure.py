"""The structMap and structLink: pages, what they need in order to render, and the links between them."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

from crate_server.crate.xml_text import attributes, escape_attribute
from crate_server.hub.mets.file_sections import event_id
from crate_server.hub.mets.head_sections import REPRESENTATION_ID, descriptive_ids
from crate_server.hub.mets.profile import DERIVATIVE, PRIMARY_STRUCTMAP
from crate_server.hub.model import Head, PageLinks, is_derivative_path
from crate_server.webcontent.paths import candidate_paths, display_path

MAX_DEPENDENCY_DEPTH = 16
PageLookup = Callable[[str], PageLinks | None]


def structure_xml(
    head: Head, paths: Sequence[str], page_links: PageLookup, take_links: Callable[[str], object]
) -> Iterator[str]:
    """The structMap. `paths` are the files in the order of their numbers; `take_links` gets the smLinks on the way."""
    numbers = {path: number for number, path in enumerate(paths)}

    @lru_cache(maxsize=2**14)
    def number_of(path: str) -> int | None:
        return next((numbers[candidate] for candidate in candidate_paths(path) if candidate in numbers), None)

    def held(targets: Sequence[str]) -> list[int]:
        return [number for number in dict.fromkeys(map(number_of, targets)) if number is not None]

    @lru_cache(maxsize=2**10)
    def requisites(number: int) -> list[int]:
        return held(page.requisites) if (page := page_links(paths[number])) else []

    def dependents(wanted: list[int], seen: set[int], depth: int) -> Iterator[str]:
        needed = [other for other in wanted if other not in seen] if depth < MAX_DEPENDENCY_DEPTH else []
        seen.update(needed)
        for requisite in needed:
            yield f'<div TYPE="DEPENDENT_WEB_RESOURCE"><fptr FILEID="file-{requisite}"/>'
            yield from dependents(requisites(requisite), seen, depth + 1)
            yield "</div>"

    mapped = [event_id(event.identifier) for event in head.events if event.type.startswith("STRUCTMAP_")][-1:]
    root = attributes(
        TYPE="WEB_CAPTURE" if head.site_url else "ITEM",
        LABEL=head.label,
        DMDID=" ".join(descriptive_ids(head)),
        ADMID=" ".join([REPRESENTATION_ID, *mapped]),
    )
    yield f'<structMap TYPE="{PRIMARY_STRUCTMAP}">\n<div{root}>\n'
    own_kind = "WEB_RESOURCE" if head.site_url else "FILE"
    for number, path in enumerate(paths):
        kind = DERIVATIVE if is_derivative_path(path) else own_kind
        page = page_links(path)
        below = "".join(dependents(held(page.requisites), {number}, 0)) if page and page.requisites else ""
        yield (
            f'<div TYPE="{kind}" LABEL="{escape_attribute(display_path(path))}" xlink:label="r{number}">'
            f'<fptr FILEID="file-{number}"/>{below}</div>\n'
        )
        if page and page.links:
            start = f'<smLink xlink:from="r{number}" xlink:to="r'
            take_links("".join([f'{start}{target}"/>\n' for target in held(page.links) if target != number]))
    yield "</div>\n</structMap>\n"
