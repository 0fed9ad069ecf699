"""Differential and common-mode parameters. Ports 1 and 2 are a pair, 3 and 4 the next, and so on."""

from collections.abc import Iterable
from pathlib import Path

import skrf

from vnalab.errors import InputError
from vnalab.files import write_atomically
from vnalab.rf.touchstone import network, touchstone_text


def require_pairs(ports: int) -> None:
    if ports % 2:
        raise InputError(
            f"mixed-mode parameters need pairs of ports, and there are {ports}. Leave out --mixed-mode."
        )


def write_mixed_mode(single_ended: Path, data: skrf.Network, comments: Iterable[str] = ()) -> Path:
    """As Touchstone 2, beside the single-ended file. Its [Reference] is that of each single-ended port."""
    require_pairs(data.nports)
    modes = data.copy()
    modes.se2gmm(data.nports // 2)
    numbers = network(data.f, modes.s, data.z0)
    numbers.comments = data.comments
    order = " ".join(f"{mode}{port},{port + 1}" for mode in "DC" for port in range(1, data.nports, 2))
    text = touchstone_text(numbers, comments, version="2.0")
    path = single_ended.with_name(f"{single_ended.stem}_mixed.ts")
    write_atomically(path, text.replace("\n[Network Data]", f"\n[Mixed-Mode Order] {order}\n[Network Data]"))
    return path
