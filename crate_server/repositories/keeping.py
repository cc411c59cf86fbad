"""Deciding what a push keeps of the item that it replaces, and refusing one that would erase what others added."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from crate_server.errors import CrateServerError
from crate_server.hub import CLOSED, Access, Snapshot, in_force, is_stricter, layout, strictest
from crate_server.repositories.extras import extra_files, with_added_tags
from crate_server.repositories.file_changes import FileChanges
from crate_server.repositories.held import HeldItem, is_package_file, named_files
from crate_server.spokes import IncomingFile, Record
from crate_server.spokes.exporting.plan import ExportPlan
from crate_server.spokes.importing.custody import field_values, is_routine
from crate_server.spokes.interface import MergingSpoke
from crate_server.spokes.kept import RetainedState, Statement, merged, subject_of
from crate_server.spokes.names import some_names
from crate_server.storage.safe_names import portable_planner
from crate_server.webcontent.paths import display_path

# DSpace writes these into every item.
_ROUTINE_FIELDS = ("dc.date.", "dc.description.provenance", "dc.identifier.uri")


class EditedItemError(CrateServerError):
    """Others have added to an item, and a push would erase that."""


class ItemComparison:
    """A comparison of a repository's item with the `earlier` states of what is sent. The rest is someone else's work.

    `is_own` says whether the package was sent to this item before. Otherwise the archivist has asked to replace it.
    """

    def __init__(
        self,
        plan: ExportPlan,
        held: HeldItem,
        where: str,
        earlier: Sequence[Snapshot],
        *,
        is_own: bool,
        last: Record | None,
        cure: str,
    ) -> None:
        self._plan = plan
        self._held = held
        self._where = where
        self._earlier = earlier
        self._last = last
        self._cure = cure
        self._is_own = is_own
        self.warnings: list[str] = []

    def record(self) -> Record | None:
        """The format's record with the fields that were edited there, or None if the plain one will do."""
        spoke = self._plan.spoke
        if self._held.format != self._plan.format:
            return None
        if not isinstance(spoke, MergingSpoke):
            self._refuse(list(self._added_fields()))
            return self._bag_info() if self._plan.format == "bagit" else None

        def statements(record: Record | None) -> list[Statement]:
            return spoke.statements([record]) if record else []

        ours = statements(spoke.describe(self._plan.snapshot))
        held = spoke.statements(self._held.records)
        own_keys = {statement.key for statement in ours}
        if not self._is_own:
            held = [statement for statement in held if statement.key not in own_keys]
        earlier = (statement for record in self._earlier_records() for statement in statements(record))
        if self._held.shows_last_values:
            # A value that is not shown was not deleted, and theirs must stay last to be seen by the next push.
            result, edited = merged(ours, held, earlier, ())
            result.sort(key=lambda statement: statement not in ours)
        else:
            result, edited = merged(ours, held, earlier, statements(self._last))
        self._report_fields([key for key in edited if key in own_keys or not key.startswith(_ROUTINE_FIELDS)])
        return spoke.record_of(result) if edited else None

    def check_files(self, *, keeps_others: bool) -> None:
        """Refuse to erase a file that was added there, unless the hub has taken it in."""
        added = [name for name in self._added_files() if is_package_file(name) or not keeps_others]
        self._refuse([display_path(name) for name in added if not self._is_taken_in(name)])

    def check_changes(self, changes: FileChanges, pulled: Container[str]) -> None:
        """Refuse to undo a change to a file, which may be a redaction, unless its digest is among those `pulled`."""
        unseen = [name for name, file in changes.altered.items() if file.any_digest not in pulled]
        if unseen and self._is_own:
            raise EditedItemError(
                f"{self._where} has files that were changed there, and a push would undo that: {named_files(unseen)}. "
                "Run `crate hub pull` first, and restrict or withdraw what must not go back; or pass --new."
            )
        if changes.altered:
            self.warnings.append(
                f"{self._where} had other bytes for these files, and the package's own are put back: "
                f"{named_files(changes.altered)}."
            )
        current = {file.sha256 for file in self._plan.snapshot.files()} if changes.lost else ()
        if lost := [name for name, sha256 in changes.lost.items() if self._plan.has_history or sha256 in current]:
            self.warnings.append(f"{self._where} had lost these files, which are put back: {named_files(lost)}.")

    def retained_state(self, *, allow_overwrite: bool) -> RetainedState:
        """For a repository that replaces the whole item: its restrictions, its other records and its extra files."""
        files = self._held.files
        by_subject: dict[str, Access | None] = {}
        by_digest: dict[str, Access | None] = {}
        for name, file in files.items():
            access = strictest((file.access, self._held.access))
            by_subject[subject_of(name)] = strictest((access, by_subject.get(subject_of(name))))
            if in_force(access) and file.local and file.local.file.stat().st_size:
                by_digest[file.local.sha256] = strictest((access, by_digest.get(file.local.sha256)))
        others = (by_subject[subject_of(name)] for name, file in files.items() if not file.is_derived)
        of_new = by_subject[layout.MASTER] if layout.MASTER in files else strictest((self._held.access, *others))
        kept = RetainedState(by_subject=by_subject, by_digest=by_digest, of_new=of_new)
        extras = self._kept_extras(allow_overwrite)
        if self._held.format != self._plan.format:
            return kept
        return replace(kept, records=self._held.records, files=extras)

    def closed_only_there(self) -> list[str]:
        """The files that are more closed in the repository than the hub would make them."""
        held = self._held
        if not any(map(in_force, (held.access, *(file.access for file in held.files.values())))):
            return []
        plan = self._plan
        planner = portable_planner((layout.CRATE_ENDING,))
        own: dict[str, Access | None] = {}
        for file in plan.snapshot.files():  # As an export without earlier versions names them.
            own[f"{layout.CONTENT}/{planner.assign(file.path)}"] = plan.policy.of_file(file)
        for file in plan.snapshot.package.listed_files():
            own.setdefault(subject_of(file.crate.location), plan.policy.of_file(file))
        names = set()
        for name, there in held.files.items():
            if (subject := subject_of(name)) in own:
                access = own[subject]
                if is_stricter(strictest((there.access, held.access)), access and self._stated(access)):
                    names.add(subject.removeprefix(f"{layout.CONTENT}/"))
        return sorted(names)

    def _kept_extras(self, allow_overwrite: bool) -> dict[str, IncomingFile]:
        extras = extra_files(self._held, self._plan.format)
        if extras.erased:
            loss = (
                f"{self._where} has files that the format {self._plan.format} cannot keep: {some_names(extras.erased)}"
            )
            if self._is_own and not allow_overwrite:
                raise EditedItemError(f"{loss}. Save them elsewhere and pass --allow-overwrite, or pass --new.")
            self.warnings.append(f"{loss}. They are erased.")
        if extras.generated:
            self.warnings.append(
                f"{self._where} has files that the repository makes by itself, which are left out: "
                f"{named_files(extras.generated)}."
            )
        return {name: local for name in extras.kept if (local := self._held.files[name].local)}

    def _bag_info(self) -> Record | None:
        own = self._plan.spoke.describe(self._plan.snapshot)
        if own is None or not self._is_own:
            return None
        record, labels = with_added_tags(own, self._held, self._earlier_records())
        self._report_fields(labels)
        return record

    def _report_fields(self, names: list[str]) -> None:
        if names:
            self.warnings.append(f"{self._where} has fields that were set there, and they stay: {some_names(names)}.")

    def _stated(self, access: Access) -> Access:
        return self._plan.spoke.stated_access(access) or CLOSED

    def _earlier_records(self) -> Iterator[Record]:
        distinct = {(old.head.mods.xml, old.head.objid): old for old in self._earlier}
        return filter(None, map(self._plan.spoke.describe, distinct.values()))

    def _added_fields(self) -> Iterator[str]:
        earlier = [self._plan.spoke.to_mods(record.data) for record in self._earlier_records()]
        known = {value for xml in filter(None, earlier) for values in field_values(xml).values() for value in values}
        for key, values in field_values(self._held.mods).items() if self._held.mods and known else ():
            # A bag is dated on the day of its making.
            if not (values <= known or key == "date" or is_routine(key, values & known, values)):
                yield f"the field {key}"

    def _added_files(self) -> Iterator[str]:
        files = self._held.files
        described = {subject_of(name) for name in files if name.startswith(f"{layout.METADATA}/")}
        is_carried = self._plan.spoke.carries_package
        for name, file in files.items():
            is_stray = name.startswith(f"{layout.CONTENT}/") and subject_of(name) not in described
            if not file.is_derived and (is_stray or not (is_carried and is_package_file(name))):
                yield name

    @cached_property
    def _known(self) -> set[str]:
        """The paths, locations and digests of all that the package has had."""
        withdrawn = self._plan.source.withdrawn
        known = {*withdrawn.paths, *withdrawn.digests, *withdrawn.locations}
        for file in (file for snapshot in self._earlier for file in snapshot.listed_files()):
            known |= {file.path, file.sha256, file.content.location}
        return known

    def _is_taken_in(self, name: str) -> bool:
        local = self._held.files[name].local
        path = subject_of(name).removeprefix(f"{layout.CONTENT}/") if is_package_file(name) else name
        return name in self._known or path in self._known or bool(local and local.sha256 in self._known)

    def _refuse(self, additions: list[str]) -> None:
        if additions and self._is_own:
            raise EditedItemError(
                f"{self._where} was added to there, and a push would erase {some_names(additions)}; {self._cure}."
            )
