"""The structMap and structLink: pages, what they need in order to render, and the links between them."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

from crate_server.crate.xml_text import attributes
from crate_server.hub.mets.file_sections import event_id
from crate_server.hub.mets.head_sections import REPRESENTATION_ID, descriptive_ids
from crate_server.hub.mets.profile import PRIMARY_STRUCTMAP
from crate_server.hub.model import Head, PageLinks
from crate_server.webcontent.paths import candidate_paths, display_path

MAX_DEPENDENCY_DEPTH = 16
PageLookup = Callable[[str], PageLinks | None]


def structure_xml(head: Head, paths: Sequence[str], page_links: PageLookup) -> Iterator[str]:
    """`paths` are the snapshot's files in the order of their numbers."""
    numbers = {path: number for number, path in enumerate(paths)}

    @lru_cache(maxsize=2**14)
    def number_of(path: str) -> int | None:
        return next((numbers[candidate] for candidate in candidate_paths(path) if candidate in numbers), None)

    def held(targets: Sequence[str]) -> list[int]:
        return [number for number in dict.fromkeys(map(number_of, targets)) if number is not None]

    @lru_cache(maxsize=2**10)
    def requisites(number: int) -> list[int]:
        return held(page.requisites) if (page := page_links(paths[number])) else []

    def dependents(number: int, seen: set[int], depth: int) -> Iterator[str]:
        needed = [other for other in requisites(number) if other not in seen] if depth < MAX_DEPENDENCY_DEPTH else []
        seen.update(needed)
        for requisite in needed:
            yield f'<div TYPE="DEPENDENT_WEB_RESOURCE"><fptr FILEID="file-{requisite}"/>'
            yield from dependents(requisite, seen, depth + 1)
            yield "</div>"

    mapped = [event_id(event.identifier) for event in head.events if event.type.startswith("STRUCTMAP_")][-1:]
    root = attributes(
        TYPE="WEB_CAPTURE" if head.site_url else "ITEM",
        LABEL=head.label,
        DMDID=" ".join(descriptive_ids(head)),
        ADMID=" ".join([REPRESENTATION_ID, *mapped]),
    )
    yield f'<structMap TYPE="{PRIMARY_STRUCTMAP}">\n<div{root}>\n'
    kind = "WEB_RESOURCE" if head.site_url else "FILE"
    for number, path in enumerate(paths):
        yield (
            f'<div TYPE="{kind}"{attributes(LABEL=display_path(path))} xlink:label="r{number}">'
            f'<fptr FILEID="file-{number}"/>{"".join(dependents(number, {number}, 0))}</div>\n'
        )
    yield "</div>\n</structMap>\n"
    before = "<structLink>\n"  # The schema forbids an empty one.
    for number, path in enumerate(paths):
        if (page := page_links(path)) and (targets := [target for target in held(page.links) if target != number]):
            yield before + "".join([f'<smLink xlink:from="r{number}" xlink:to="r{target}"/>\n' for target in targets])
            before = ""
    yield "" if before else "</structLink>\n"
