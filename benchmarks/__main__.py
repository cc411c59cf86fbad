"""Run the named benchmarks, or all, and print each row as a line of JSON."""

import json
import sys
from importlib import import_module

NAMES = (
    "against_wget",
    "crawl_against_wget",
    "distant_site",
    "history",
    "cold_harvest",
    "listing",
    "ordinary_requests",
    "large_files",
    "search",
    "rdf",
    "large_warc",
    "migration",
    "scale",
    "workbench_pages",
    "many_clients",
)

if unknown := set(sys.argv[1:]).difference(NAMES):
    sys.exit(f"There is no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}.")
for name in sys.argv[1:] or NAMES:
    for row in import_module(f"benchmarks.{name}").run():
        print(json.dumps(row), flush=True)
