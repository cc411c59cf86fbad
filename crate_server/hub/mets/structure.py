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


def structure_xml(head: Head, paths: Sequence[str], page_links: Callable[[str], PageLinks]) -> Iterator[str]:
    """`paths` are the snapshot's files in the order of their numbers."""
    numbers = {path: number for number, path in enumerate(paths)}

    @lru_cache(maxsize=2**14)
    def number_of(path: str) -> int | None:
        return next((numbers[each] for each in candidate_paths(path) if each in numbers), None)

    def held(targets: Sequence[str]) -> list[int]:
        return [number for number in dict.fromkeys(map(number_of, targets)) if number is not None]

    @lru_cache(maxsize=2**10)
    def requisites(number: int) -> list[int]:
        return held(page_links(paths[number]).requisites)

    def dependents(number: int, seen: set[int], depth: int) -> Iterator[str]:
        needed = [each for each in requisites(number) if each not in seen] if depth < MAX_DEPENDENCY_DEPTH else []
        seen.update(needed)
        for each in needed:
            yield f'<div TYPE="DEPENDENT_WEB_RESOURCE"><fptr FILEID="file-{each}"/>'
            yield from dependents(each, seen, depth + 1)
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
        if targets := [each for each in held(page_links(path).links) if each != number]:
            yield before + "".join([f'<smLink xlink:from="r{number}" xlink:to="r{each}"/>\n' for each in targets])
            before = ""
    yield "" if before else "</structLink>\n"
