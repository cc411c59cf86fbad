"""Access that a push would loosen because the repository does not show it, or the format cannot say it: DSpace's."""

import re
from collections.abc import Iterator

from crate_server.crate.times import timestamp
from crate_server.hub import CLOSED, in_force
from crate_server.repositories.folder import FolderRepository
from crate_server.repositories.held import HeldItem
from crate_server.repositories.interface import Repository
from crate_server.repositories.server import ServerRepository
from crate_server.spokes.formats import dspace_saf
from crate_server.spokes.formats.dspace_policies import POLICIES, read_policies
from crate_server.spokes.interface import MergingSpoke
from crate_server.spokes.kept import Statement
from crate_server.spokes.registry import load_spoke

_ACCESS_KEY = re.compile(r"access_?(rights|level)")
# The words of OpenAIRE's vocabulary, and the codes of COAR's.
_CLOSED_WORDS = re.compile(r"closed|restricted|embargo|c_(16ec|f1cf|14cb)", re.IGNORECASE)
_CLOSED_TERM = re.compile(r"eu-repo/semantics/(closed|restricted|embargoed)Access|access_right/c_(16ec|f1cf|14cb)")
_NO_EMBARGO = ("no", "none", "false", "0")
_DATE = re.compile(r"\d{4}(-\d\d){0,2}")


def hides_access(repository: Repository, held: HeldItem) -> bool:
    """Whether the item's files may have access rules that were not read, and that a replacement would drop."""
    if not held.files or isinstance(repository, FolderRepository):
        return False
    if isinstance(repository, ServerRepository):
        return repository.hides_access
    can_have_rules = load_spoke(held.format).stated_access(CLOSED) is not None
    return can_have_rules and not any(file.access for file in held.files.values())


def shows_policies(held: HeldItem) -> bool:
    return any(record.name == POLICIES for record in held.records)


def unkept_policies(held: HeldItem) -> list[str]:
    """A clause for each policy that DSpace showed, and that SAF cannot state."""
    policies = read_policies(held.records)
    if policies is None:
        return []
    registered = dspace_saf.registered_names(held.records)
    closed = [f"the registered file {name} is closed" for name in registered if in_force(policies.of_file(name))]
    return [f"the item itself is withdrawn or {policies.item}", *closed] if policies.item else closed


def signs_of_closing(held: HeldItem, own_values: set[str]) -> list[str]:
    """A clause for each field by which staff seem to have closed something. `own_values` are the package's."""
    statements = [statement for statement in _statements(held) if statement.fact[1] not in own_values]
    signs = [f'{one.key} is "{one.value[:100]}"' for one in statements if _says_closed(one)]
    # DSpace adds a note whenever an item is installed, withdrawn or reinstated.
    notes = [one.value for one in statements if one.key == "dc.description.provenance"]
    states = [note for note in notes if note.startswith(("Made available", "Item withdrawn", "Item reinstated"))]
    if states and states[-1].startswith("Item withdrawn"):
        signs.append("its provenance says that it was withdrawn")
    return list(dict.fromkeys(signs))


def _statements(held: HeldItem) -> Iterator[Statement]:
    spoke = load_spoke(held.format)
    if held.format == "dspace-saf":
        yield from dspace_saf.all_statements(held.records)
    elif isinstance(spoke, MergingSpoke):
        yield from spoke.statements(held.records)


def _says_closed(statement: Statement) -> bool:
    key = statement.key
    value = statement.value.strip()
    if date := _DATE.match(value):
        is_later = date[0] > timestamp()[: len(date[0])]
        return is_later and ("embargo" in key or key.endswith(".available"))
    if "embargo" in key:
        return bool(value) and value.lower() not in _NO_EMBARGO
    return bool((_CLOSED_WORDS if _ACCESS_KEY.search(key) else _CLOSED_TERM).search(value))
