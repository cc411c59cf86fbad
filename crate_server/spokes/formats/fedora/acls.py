"""Reading access from Fedora's WebAC lists. Any audience short of everyone counts as closed."""

import re
from collections import defaultdict
from collections.abc import Mapping

from crate_server.hub import CLOSED, OPEN, Access

ACL_ENDING = "~fcr-acl.nt"
_ACL = "http://www.w3.org/ns/auth/acl#"
_EVERYONE = "http://xmlns.com/foaf/0.1/Agent"
_TRIPLE = re.compile(rf"\s*(\S+)\s+<{re.escape(_ACL)}(\w+)>\s+<([^>]*)>")


def access_of(name: str, acls: Mapping[str, bytes]) -> Access | None:
    """By the list of a resource, or else of the nearest container that has one. The group's own name is empty."""
    holder = name
    while holder not in acls:
        if not holder:
            return None
        holder = holder.rpartition("/")[0]
    return granted(acls[holder], is_inherited=holder != name)


def granted(acl: bytes, *, is_inherited: bool) -> Access:
    authorisations: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for match in filter(None, map(_TRIPLE.match, acl.decode(errors="replace").splitlines())):
        authorisations[match[1]].add((match[2], match[3]))
    scope = "default" if is_inherited else "accessTo"
    for facts in authorisations.values():
        is_for_everyone = facts & {("agentClass", _EVERYONE), ("agent", _EVERYONE)}
        if is_for_everyone and ("mode", f"{_ACL}Read") in facts and scope in dict(facts):
            return OPEN
    return CLOSED


def closed_acl(url: str) -> bytes:
    """A list that grants nobody anything, so that only administrators can read the resource."""
    rule = f"<{url}/fcr:acl#closed>"
    kind = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
    return f"{rule} {kind} <{_ACL}Authorization> .\n{rule} <{_ACL}accessTo> <{url}> .\n".encode()
