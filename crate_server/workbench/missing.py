"""The offer to fetch the requisites that a package lacks."""

from dataclasses import dataclass
from ipaddress import ip_address
from urllib.parse import urlsplit

from crate_server.hub import Capture, Package, capture_record, hosts_of
from crate_server.webcontent.http import is_loopback

_MAX_PRIVATE_HOSTS = 10


@dataclass(frozen=True)
class RequisitesOffer:
    """A repeat of `capture` that admits any public host. Each of the `private_hosts` says if it is ticked at first."""

    package: str
    capture: Capture
    private_hosts: dict[str, bool]


def requisites_offer(package: Package) -> RequisitesOffer | None:
    """A page can name any address, so a private one is ticked only if both it and the site are on this machine."""
    record = capture_record(package.current)
    hosts = [(gap.reason, host) for gap in record.gaps for host in hosts_of(gap)]
    if not (hosts and record.capture):
        return None
    is_local = is_loopback(_host_name(record.capture.address))
    private = [host for reason, host in hosts if reason == "private-address" or _looks_private(host)]
    ticks = {host: is_local and is_loopback(_host_name(f"//{host}")) for host in private[:_MAX_PRIVATE_HOSTS]}
    return RequisitesOffer(package.name, record.capture, ticks)


def _looks_private(host: str) -> bool:
    """Without a look-up. The run itself judges the address that it would connect to."""
    name = _host_name(f"//{host}")
    try:
        return not ip_address(name).is_global
    except ValueError:
        return is_loopback(name)


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""
