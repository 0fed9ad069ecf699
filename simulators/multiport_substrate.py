"""The simulated substrate for multi-signal probes. The lower half of the ports is on the left probe."""

from collections.abc import Iterable, Sequence
from typing import Any

from vnalab.simulators.circuits import Circuit, alone, coupled_lines, line, random_device, side_by_side
from vnalab.simulators.substrate import TIP_LOADS, Structure, laid_out, line_model, load_model

SPACING = 580e-6
TURNED_SITE = "calibration_turned"

_SLANTED_THRU, _U_TURN = 640e-6, 700e-6

Pairs = Iterable[tuple[int, int]]


def _placement(ports: int, thrus: Pairs, loads: Sequence[str]) -> Structure:
    """Thrus between the pairs, and the loads in turn on the other ports."""
    parts: dict[tuple[int, ...], Circuit] = {}
    connections: list[dict[str, Any]] = []
    for first, second in thrus:
        same_probe = (first <= ports // 2) == (second <= ports // 2)
        length = _U_TURN if same_probe else SPACING if second - first == ports // 2 else _SLANTED_THRU
        parts[first, second] = line(length)
        connections.append({"ports": [first, second], "type": "line"} | line_model(length))
    rest = [port for port in range(1, ports + 1) if not any(port in pair for pair in parts)]
    for index, name in enumerate(loads):
        if own := rest[index :: len(loads)]:
            parts |= {(port,): alone(TIP_LOADS[name]) for port in own}
            connections.append({"ports": own} | load_model(TIP_LOADS[name]))
    return Structure(side_by_side(ports, parts), SPACING, {"connections": connections})


def _standards_of_the_paper() -> dict[str, Structure]:
    return {
        "thru13_shorts": _placement(4, [(1, 3)], ["short"]),
        "thru24_shorts": _placement(4, [(2, 4)], ["short"]),
        "thru14_loads": _placement(4, [(1, 4)], ["match"]),
    }


def _standards_for_the_planner(ports: int) -> dict[str, Structure]:
    half, found = ports // 2, {}
    for shift in range(half):
        across = [(finger + 1, half + 1 + (finger + shift) % half) for finger in range(half)]
        found[f"thrus_shift{shift}"] = _placement(ports, across, [])
        for parity, name in enumerate(("odd", "even") if ports > 4 else ()):
            load = "match" if shift % 2 else "short"
            found[f"{name}_thrus_shift{shift}"] = _placement(ports, across[parity::2], [load])
    for parity, name in enumerate(("odd", "even")):
        turns = [(side + n, side + n + 1) for side in (0, half) for n in range(1 + parity, half, 2)]
        if turns:
            found[f"{name}_u_turns"] = _placement(ports, turns, ["match"])
    return found | {"mixed_loads": _placement(ports, [], list(TIP_LOADS))}


def structures(ports: int) -> dict[str, Structure]:
    found = _standards_of_the_paper() if ports == 4 else {}
    for name, load in (("loads", "match"), ("opens", "open"), ("shorts", "short")):
        found[name] = _placement(ports, [], [load])
    found |= _standards_for_the_planner(ports)
    found["random_device"] = Structure(random_device(ports), SPACING)
    if ports == 4:
        found["thru23"] = Structure(_placement(4, [(2, 3)], ["match"]).circuit, SPACING)
        found["coupled_580"] = Structure(coupled_lines(SPACING), SPACING)
        found["coupled_6600"] = Structure(coupled_lines(6.6e-3), 6.6e-3)
        found["u_lines"] = Structure(side_by_side(4, {(1, 2): line(1.5e-3), (3, 4): line(1.5e-3)}), 2e-3)
    return laid_out(found)


def method_tables(ports: int, per_path: bool) -> dict[str, dict[str, Any]]:
    if ports != 4 or per_path:
        return {method: {"plan": True} for method in ("non-leaky", "half-leaky", "full-leaky")}
    three = list(_standards_of_the_paper())
    return {
        "non-leaky": {"only": three},
        "half-leaky": {"only": three},
        "full-leaky": {"only": [*three, "loads", "opens"]},
    }


def turned_standards(found: dict[str, Structure]) -> dict[str, dict[str, Any]]:
    """Kit entries for structures that also serve with the substrate turned by 180°."""
    if "thru13_shorts" not in found:
        return {}
    x, y = found["thru13_shorts"].position
    position = [f"{(x + SPACING) * 1e3:g} mm", f"{y * 1e3:g} mm"]
    return {"thru13_turned": {"turned": "thru13_shorts", "site": TURNED_SITE, "position": position}}
