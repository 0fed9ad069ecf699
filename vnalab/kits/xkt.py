"""Keysight's .xkt calibration kits, as kit files."""

import math
from typing import Any
from xml.etree.ElementTree import Element

import tomlkit

from vnalab.errors import InputError, did_you_mean
from vnalab.files.markup import parse_xml
from vnalab.files.quantities import THOUSANDS_OR_DECIMAL
from vnalab.kits.kit import KIT_VERSION

_TYPES = {
    "OpenStandard": "open",
    "ShortStandard": "short",
    "FixedLoadStandard": "load",
    "ThruStandard": "line",
}
_ROLES = {"open": "open", "short": "short", "load": "match", "line": "thru"}
_CLASSES = ("SA", "SB", "SC", "FORWARD_THRU")
_VALUES = {
    "C0": ("c", "F"),
    "L0": ("l", "H"),
    **{f"C{n}": (f"c{n}", f"F/Hz{n if n > 1 else ''}") for n in (1, 2, 3)},
    **{f"L{n}": (f"l{n}", f"H/Hz{n if n > 1 else ''}") for n in (1, 2, 3)},
    "Offset/OffsetDelay": ("delay", "s"),
    "Offset/OffsetLoss": ("loss", "ohm/s"),
    "Offset/OffsetZ0": ("z0", "ohm"),
    "MinimumFrequencyHz": ("min_frequency", "Hz"),
    "MaximumFrequencyHz": ("max_frequency", "Hz"),
}


def kit_from_xkt(content: bytes, connectors: tuple[str, ...] = ()) -> tuple[str, list[str]]:
    """The kit file's text, and the labels of the standards that have no model here.

    `connectors` names the standards' connector at each port, or one for both.
    """
    root = parse_xml(content)
    listed = root.findall("StandardList/*")
    if root.tag != "CalKit" or not listed:
        raise InputError("has no CalKit with a StandardList. Export the kit from the analyzer as .xkt again.")
    z0 = _system_impedance(root)
    usable = sorted((item for item in listed if item.tag in _TYPES), key=lambda item: _preference(root, item))
    ports = _choose_connectors([item for item in usable if item.tag != "ThruStandard"], connectors)
    standards = {}
    for kind, role in _ROLES.items():
        of_kind = [item for item in usable if _TYPES[item.tag] == kind]
        wanted = [sorted(ports)] if kind == "line" else [[port] for port in dict.fromkeys(ports)]
        chosen = [
            next((item for item in of_kind if _connectors(item) in (names, [])), None) for names in wanted
        ]
        found = [item for item in chosen if item is not None]
        if len(found) == len(wanted):
            models = [_model(item, kind, z0) for item in found]
            note = " and ".join(_label(item) for item in found)
            standards[role] = {"note": note, "definition": models if len(models) > 1 else models[0]}
    if not standards:
        raise InputError(
            "has no open, short, fixed load or thru. Give data-based standards as Touchstone files."
        )
    kit = {"version": KIT_VERSION, "name": root.findtext("CalKitLabel", "").strip(), "z0": f"{z0!r} ohm"}
    return tomlkit.dumps(kit | {"standards": standards}), [
        _label(item) for item in listed if item not in usable
    ]


def _label(standard: Element) -> str:
    return standard.findtext("Label", standard.tag).strip()


def _connectors(standard: Element) -> list[str]:
    return sorted((item.text or "").strip() for item in standard.findall("PortConnectorIDs"))


def _number(owner: Element, path: str) -> float:
    text = owner.findtext(path, "0")
    if THOUSANDS_OR_DECIMAL.fullmatch(text.strip()):
        raise InputError(f"{_label(owner)}: the comma in {path} could mark decimals or thousands. Remove it.")
    try:
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    except ValueError:
        pass
    raise InputError(f"{_label(owner)}: {path} is {text!r:.40}, which is no number. Correct it.")


def _system_impedance(root: Element) -> float:
    values = {_number(item, "SystemZ0") for item in root.findall("ConnectorList/*")} - {0.0}
    if root.find("ConnectorList/Waveguide") is not None or len(values) > 1:
        raise InputError("is a waveguide kit, or mixes impedances. Give its standards as Touchstone files.")
    return values.pop() if values else 50.0


def _preference(root: Element, standard: Element) -> tuple[bool, float]:
    """Standards that a calibration class lists come first, and among them the one with the widest band."""
    numbers = [
        number.strip()
        for group in root.iter("KitClasses")
        if group.findtext("KitClassID", "").strip() in _CLASSES
        for number in group.findtext("StandardsList", "").split(",")
    ]
    width = _number(standard, "MaximumFrequencyHz") - _number(standard, "MinimumFrequencyHz")
    return standard.findtext("StandardNumber", "").strip() not in numbers, -width


def _choose_connectors(loads: list[Element], wanted: tuple[str, ...]) -> list[str]:
    """Male and female standards differ, so with both in the kit the user has to say which were used."""
    known = sorted({name for item in loads for name in _connectors(item)}) or [""]
    if len(wanted) > 2 or (not wanted and len(known) > 1):
        listing = ", ".join(f"'{name}'" for name in known)
        raise InputError(
            f"has standards for {listing}. Name theirs with --connector, once or once for each port."
        )
    by_name = {name.lower(): name for name in known}
    for name in wanted:
        if name.lower() not in by_name:
            raise InputError(f"has no connector '{name}'. {did_you_mean(name, known)}")
    chosen = [by_name[name.lower()] for name in wanted] or known
    return [chosen[0], chosen[-1]]


def _model(standard: Element, kind: str, z0: float) -> dict[str, Any]:
    model = {"type": kind} | ({"r": f"{z0!r} ohm"} if kind == "load" else {})
    numbers = {path: _number(standard, path) for path in _VALUES}
    return model | {
        key: f"{numbers[path]!r} {unit}" for path, (key, unit) in _VALUES.items() if numbers[path]
    }
