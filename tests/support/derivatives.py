"""Hubs with rules of their own, and derivatives that are made without a converter."""

import io
import json

from PIL import Image

from crate_server.crate import BytesContent, Expression
from crate_server.hub import Hub, Migration, Source, migration_description

UPPER = {
    "types": ["text/plain"],
    "command": "dd status=none conv=ucase if={input} of={output}",
    "compare": "dd status=none conv=lcase if={file}",
    "extension": ".up",
    "media_type": "text/x-upper",
}
MADE = Migration(
    "upper",
    "2026-01-02T03:04:05Z",
    (("dd", "9.1"),),
    (("conv", "ucase"),),
    ("It is the same.",),
    ("<b>Loud</b>",),
    "Us",
)


def hub_with_rules(folder, **rules):
    """It runs no analyser. A key whose value is None is left out."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["format = 2", "[analysis]", "plugin = []"]
    for name, table in rules.items():
        lines.append(f"[migration.rules.{name}]")
        lines += [f"{key} = {json.dumps(value)}" for key, value in table.items() if value is not None]
    (folder / "hub.toml").write_text("\n".join(lines) + "\n")
    return Hub(folder)


def derive(hub, *paths, made=MADE, extension=".up", name="site"):
    """Give each file its upper case as a derivative."""
    with hub.update(name, Source("Migrated.", "MIGRATION")) as update:
        for original in map(update.file, paths):
            content = Expression("text/x-upper", BytesContent(b"".join(update.package.read(original)).upper()))
            update.add_derivative(original, made, extension, content, [migration_description(original, made, None)])
        return update.commit()


def derived(hub, name="site", snapshot=None):
    """The derivatives' bytes, by the paths of their originals."""
    package = hub.package(name)
    return {file.derived_from.path: b"".join(package.read(file)) for file in package.snapshot(snapshot).derivatives()}


def picture(format, mode="RGB", **options):
    image = Image.linear_gradient("L").resize((48, 32)).convert(mode)
    image.save(stream := io.BytesIO(), format, **options)
    return stream.getvalue()
