"""What a package's snapshots say without its master: which files are damaged, and what the master must be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from crate_server.config.progress import Progress
from crate_server.hub.mets.master import master_of
from crate_server.hub.model import Master, Stored
from crate_server.hub.validation.event_rules import check_events
from crate_server.hub.validation.history import SnapshotFacts
from crate_server.hub.validation.master_rules import has_identity
from crate_server.hub.validation.package_check import check_snapshots
from crate_server.hub.validation.package_files import PackageFiles
from crate_server.hub.validation.result import Problems


@dataclass(frozen=True)
class Survey:
    """The snapshots that could be read, and each missing or damaged file that they list, with its paths on the site."""

    snapshots: dict[int, SnapshotFacts]
    damaged: dict[Stored, set[str | None]]

    def master(self, count: int, others: Sequence[Master]) -> tuple[Master, bool] | None:
        """The master of the first `count` snapshots, and whether it is a guess which is current.

        Format 1 does not record that, so it is taken from one of the `others` that fits.
        """
        facts = [self.snapshots[number] for number in range(count) if number in self.snapshots]
        if not facts or len(facts) < count or not all(one.has_totals for one in facts):
            return None
        summaries = tuple(one.summary for one in facts)
        last = facts[-1].head
        fitting = [other for other in others if [one.event for one in other.snapshots] == [s.event for s in summaries]]
        current = last.commit.current if last.commit else fitting[0].current if fitting else count - 1
        if not 0 <= current < count:
            return None
        master = master_of(summaries, current, facts[current].head, last.software)
        kept = (other for other in fitting if has_identity(other, facts[current].head, self.snapshots))
        if other := next(kept, None):
            master = replace(master, former_ids=other.former_ids)
        return master, count > 1 and not (last.commit or fitting)


def survey(folder: Path, numbers: list[int], progress: Progress | None) -> Survey:
    """`numbers` are the snapshots whose METS can be believed."""
    files = PackageFiles(folder, Problems(), progress)
    return Survey(check_snapshots(files, check_events(files), numbers), files.damaged)
