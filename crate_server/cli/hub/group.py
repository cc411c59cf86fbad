"""The `crate hub` group."""

import click

from crate_server.cli.lazy_group import LazyGroup

_COMMANDS = {
    "list": "hub.history",
    "log": "hub.history",
    "diff": "hub.history",
    "mets": "hub.history",
    "checkout": "hub.files",
    "withdraw": "hub.files",
    "restrict": "hub.restrict",
    "describe": "hub.describe",
    "review": "hub.review",
    "appraise": "hub.appraise",
    "entities": "hub.appraise",
    "series": "hub.appraise",
    "domains": "hub.domains",
    "alerts": "hub.alerts",
    "activity": "hub.alerts",
    "search": "hub.search",
    "rdf": "hub.linked_data",
    "query": "hub.linked_data",
    "infer": "hub.linked_data",
    "reanalyse": "hub.reanalyse",
    "migrate": "hub.migrate",
    "report": "hub.report",
    "validate": "hub.validate",
    "repair": "hub.recovery",
    "forget": "hub.recovery",
    "replicate": "hub.recovery",
    "sign": "hub.recovery",
    "export": "hub.spokes",
    "import": "hub.spokes",
    "push": "hub.repositories",
    "pull": "hub.repositories",
    "serve": "hub.serve",
}


@click.group("hub", cls=LazyGroup, modules=_COMMANDS)
def hub_command() -> None:
    """Inspect, validate and move the packages of a hub."""
