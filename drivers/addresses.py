"""One name for an instrument, however its address is spelt."""

import ipaddress
import os
import re
import socket
import threading
from contextlib import suppress
from urllib.parse import urlsplit

from pyvisa import rname

_LOOKUP_TIME = 3.0
# All of these lead to the instrument at a host itself. Other ports and devices may lie behind a gateway.
_OWN_ENDPOINTS = ("5025", "inst0", "hislip0", "hislip0,4880")


def names_for(address: str) -> list[str]:
    """Two addresses of one instrument have a name in common. A host has one for each of its IP addresses."""
    address = address.strip()
    with suppress(ValueError):
        url = urlsplit(address)
        if url.scheme in ("socket", "rfc2217") and url.hostname:
            return _on_network(url.hostname, str(url.port))
    try:
        resource = rname.parse_resource_name(address if "/" in address else address.upper())
    except ValueError:
        return [_serial_port(address)]
    if isinstance(resource, rname.TCPIPSocket):
        return _on_network(resource.host_address, resource.port.lstrip("0"))
    if isinstance(resource, rname.TCPIPInstr):
        host, _, port = resource.host_address.partition(",")
        device = resource.lan_device_name.lower()
        return _on_network(host, f"{port} {device}" if port else device)
    if isinstance(resource, rname.ASRLInstr):
        return [_serial_port(f"COM{resource.board}" if resource.board.isdigit() else resource.board)]
    if isinstance(resource, rname.USBInstr):
        return [f"usb {resource.serial_number}".lower()]
    return [re.sub(r"::0+(?=\d)", "::", str(resource).lower())]


def _serial_port(name: str) -> str:
    """A device file may have links to it, as in /dev/serial/by-id."""
    name = name.removeprefix("\\\\.\\")
    with suppress(OSError, ValueError):
        if "/" in name:
            return os.path.realpath(name)
    return name.lower().rstrip(":")


def _on_network(host: str, endpoint: str) -> list[str]:
    endpoint = "" if endpoint in _OWN_ENDPOINTS else endpoint
    return [f"{address} {endpoint}" for address in _addresses_of(host.strip("[]").lower())]


def _addresses_of(host: str) -> list[str]:
    with suppress(ValueError):
        return [str(ipaddress.ip_address(host))]
    found = [host]

    def look_up() -> None:
        with suppress(OSError, ValueError):
            found.extend(str(entry[4][0]) for entry in socket.getaddrinfo(host, None))

    # The resolver has no timeout of its own.
    thread = threading.Thread(target=look_up, daemon=True)
    thread.start()
    thread.join(_LOOKUP_TIME)
    return sorted(set(found))
