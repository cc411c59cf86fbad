"""Keeping a host that only a page named from leading a run into the archive's own network."""

import socket
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import httpcore

_GLOBAL_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
# Not every supported Python knows that these are special.
_SPECIAL = tuple(map(ip_network, ("192.0.0.0/24", "192.88.99.0/24", "2001::/23", "3fff::/20")))
_LOCAL_SUFFIXES = (".localhost", ".local", ".localdomain", ".internal", ".home.arpa")


class NotPublicError(Exception):
    """A host has no public address. The message is a clause."""


def is_public(text: str) -> bool:
    """Whether an IP address is one of the open internet. An IPv4 address within an IPv6 one counts as itself."""
    address = ip_address(text)
    if isinstance(address, IPv6Address):
        translated = IPv4Address(address.packed[-4:]) if address in _NAT64 else None
        if inner := address.ipv4_mapped or address.sixtofour or translated:
            address = inner
        elif address not in _GLOBAL_UNICAST:
            return False
    return address.is_global and not address.is_multicast and not any(address in network for network in _SPECIAL)


def public_addresses(host: str) -> list[str]:
    """Look a name up once. Connect to these and never to the name, which could be given another address meanwhile."""
    addresses = _look_up(host)
    if public := list(filter(is_public, addresses)):
        return public
    raise NotPublicError(f"{addresses[0]} is not a public address")


def check_for_proxy(host: str) -> None:
    """A proxy looks the name up itself, so only what is known here to be private can be refused."""
    try:
        addresses = _look_up(host)
    except httpcore.ConnectError:
        name = host.rstrip(".")
        if "." not in name or name.endswith(_LOCAL_SUFFIXES):
            raise NotPublicError(f"{host} is not a public name") from None
        return
    if private := [address for address in addresses if not is_public(address)]:
        raise NotPublicError(f"{private[0]} is not a public address")


def _look_up(host: str) -> list[str]:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except OSError as error:
        raise httpcore.ConnectError(str(error)) from None
    return list(dict.fromkeys(str(address[0]) for *_, address in found))
