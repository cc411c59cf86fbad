"""Recording the public surface, and comparing a later one with the record.

The record of a release is made once, with that release and its dev extra installed, and is never edited:

    python -m tests.compatibility.surface > tests/fixtures/surface-0.1.json

Everything is reached through public import paths, the `crate` command and HTTP. Nothing says where a name is defined
or what its class calls itself, so modules may move, and a class may be renamed if its old name stays as an alias.
"""

import json
import tempfile
from pathlib import Path

from tests.compatibility import command_line, json_output, python_api, routes

# Each takes an empty folder, and returns nested dicts.
PARTS = {
    "modules": python_api.describe_modules,
    "objects": python_api.describe_objects,
    "entry_points": python_api.describe_entry_points,
    "commands": command_line.describe_commands,
    "json": json_output.describe_output,
    "publisher_routes": routes.describe_publisher,
    "workbench_routes": routes.describe_workbench,
    "lrcrud_routes": routes.describe_lrcrud,
}
# Lists of what a caller must supply. These may shrink but not grow; any other list may grow but not shrink.
DEMANDS = ("must_pass", "must_implement")


def incompatibilities(recorded, current, trail=()):
    """A line for each thing that was removed or changed. A recorded None stands for any value."""
    place = " > ".join(trail)
    if isinstance(recorded, dict) and isinstance(current, dict):
        for key, value in recorded.items():
            if key in current:
                yield from incompatibilities(value, current[key], (*trail, key))
            else:
                yield f"{place} > {key}: is gone"
    elif isinstance(recorded, list) and isinstance(current, list):
        if trail[-1] in DEMANDS:
            yield from (f"{place}: gained {item}" for item in current if item not in recorded)
        else:
            yield from (f"{place}: lost {item}" for item in recorded if item not in current)
    elif recorded is not None and recorded != current:
        yield f"{place}: was {recorded!r}, is {current!r}"


def main():
    surface = {}
    for part, describe in PARTS.items():
        with tempfile.TemporaryDirectory() as folder:
            surface[part] = describe(Path(folder))
    print(json.dumps(surface, indent=1))


if __name__ == "__main__":
    main()
