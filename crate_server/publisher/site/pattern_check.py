"""A sentence for each of the `include` and `exclude` patterns that cannot be doing what their author meant."""

import os
from collections.abc import Iterator

from crate_server.config.patterns import compiled_patterns, unsupported_syntax
from crate_server.publisher.site.files import text_of
from crate_server.publisher.site.settings import Settings


def unsupported_patterns(settings: Settings) -> Iterator[str]:
    for key, texts in (("exclude", settings.exclude), ("include", settings.include)):
        for text in texts:
            if problem := unsupported_syntax(text, settings.root):
                yield f'The {key} pattern "{text}" {problem}.'


def unmatched_patterns(settings: Settings) -> Iterator[str]:
    """Looks at every name on the disk, also within withheld folders, until each pattern has matched."""
    unmatched = {
        (key, text): pattern
        for key, texts in (("exclude", settings.exclude), ("include", settings.include))
        for text, pattern in zip(texts, compiled_patterns(texts, ignore_case=key == "exclude"), strict=True)
        if not unsupported_syntax(text, settings.root)
    }
    root = os.path.join(os.fsencode(settings.root), b"")
    for folder, subfolders, leaves in os.walk(root):
        if not unmatched:
            return
        start = os.path.join(folder, b"")[len(root) :]
        names = [text_of(start + leaf) for leaf in (*leaves, *(subfolder + b"/" for subfolder in subfolders))]
        unmatched = {key: pattern for key, pattern in unmatched.items() if not any(map(pattern.matches, names))}
    for key, text in unmatched:
        yield f'The {key} pattern "{text}" matches nothing below {settings.root}.'
