"""What the commands that replicate share."""

from collections.abc import Callable, Sequence

from crate_server.cli.console import progress_bar, tell
from crate_server.config.sizes import counted, format_size
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub
from crate_server.repositories.replicas.replication import Replicated, replicate


def replicate_packages(
    hub: Hub, names: Sequence[str], replicas: Sequence[str], *, verify: bool = False, show: Callable[[str], None] | None
) -> tuple[list[Replicated], bool]:
    """The results, and whether every replica is now whole. One failure does not stop the rest."""
    results = []
    is_complete = True
    for replica, name in ((replica, name) for replica in replicas for name in names):
        try:
            with progress_bar(f"Replicating {name}") as progress:
                result = replicate(hub, name, replica, verify=verify, progress=progress)
        except (CrateServerError, OSError) as error:
            if isinstance(error, UsageError) and len(replicas) == 1 and show is not tell:
                raise
            tell(f"Error: {name} is not replicated to {replica}. {error}")
            is_complete = False
            continue
        results.append(result)
        for location in result.damaged:
            tell(f"Error: {name}: {location} is damaged in the hub, so it was not sent; run `crate hub repair`.")
            is_complete = False
        if show:
            show(_sentence(result))
    return results, is_complete


def _sentence(result: Replicated) -> str:
    sent = f"sent {counted(result.files, 'file')} ({format_size(result.size)})" if result.files else "nothing to send"
    destroyed = f"; destroyed {counted(result.destroyed, 'withdrawn file')}" if result.destroyed else ""
    return f"{result.package}: {sent}{destroyed}; {result.replica} has {counted(result.snapshots, 'snapshot')}."
