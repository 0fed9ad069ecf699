"""Differential and common-mode parameters. Ports 1 and 2 are a pair, 3 and 4 the next, and so on."""

from collections.abc import Iterable
from pathlib import Path

import skrf

from vnalab.errors import InputError
from vnalab.formats import as_bytes
from vnalab.rf.networks import network


def require_pairs(ports: int) -> None:
    if ports % 2:
        raise InputError(
            f"mixed-mode parameters need pairs of ports, and there are {ports}. Leave out --mixed-mode."
        )


def mixed_mode_path(single_ended: Path) -> Path:
    return single_ended.with_name(f"{single_ended.stem}_mixed.ts")


def mixed_mode_bytes(data: skrf.Network, comments: Iterable[str] = ()) -> bytes:
    """As Touchstone 2. Its [Reference] is that of each single-ended port."""
    require_pairs(data.nports)
    modes = data.copy()
    modes.se2gmm(data.nports // 2)
    numbers = network(data.f, modes.s, data.z0)
    numbers.comments = data.comments
    order = " ".join(f"{mode}{port},{port + 1}" for mode in "DC" for port in range(1, data.nports, 2))
    text = as_bytes(Path("mixed.ts"), numbers, comments)
    return text.replace(b"\n[Network Data]", f"\n[Mixed-Mode Order] {order}\n[Network Data]".encode(), 1)
