"""The simulated calibration substrate: its structures, and the kit file that describes them."""

from dataclasses import dataclass, field
from typing import Any

from vnalab.simulators.circuits import (
    LINE,
    Circuit,
    Termination,
    amplifier,
    attenuator,
    line,
    pair,
    stepped_line,
)

NETWORK_LENGTH = 4e-3
LOAD_OFFSET = 200e-6
_COLUMN_PITCH, _ROW_PITCH, _ROWS = 6e-3, 1e-3, 12

# The SRM paper's loads (its figure 13).
SHORT = Termination(0.0, 10e-12, 0.5e-15, LOAD_OFFSET)
OPEN = Termination(None, 0.5e-12, 10e-15, LOAD_OFFSET)
MATCH = Termination(50.0, 5e-12, 0.5e-15, LOAD_OFFSET)
BARE_PAD = Termination(None, 0.0, 3e-15)


@dataclass
class Structure:
    """`position` is where port 1's probe lands. `known` is what the kit says of it; None for a device."""

    circuit: Circuit
    spacing: float
    known: dict[str, Any] | None = None
    position: tuple[float, float] = field(default=(0.0, 0.0))


def micrometres(length: float) -> str:
    return f"{round(length * 1e6, 3):g} um"


def _line_model(length: float) -> dict[str, Any]:
    loss = f"{LINE.loss / 1e9:g} Gohm/s"
    return {"length": micrometres(length), "eps_eff": LINE.eps_eff, "z0": f"{LINE.z0} ohm", "loss": loss}


def load_model(load: Termination) -> dict[str, Any]:
    kind = "open" if load.resistance is None else "load" if load.resistance else "short"
    values = {
        "r": load.resistance and f"{load.resistance:g} ohm",
        "l": load.inductance and f"{load.inductance * 1e12:g} pH",
        "c": load.capacitance and f"{load.capacitance * 1e15:g} fF",
    }
    return (
        {"type": kind}
        | {k: v for k, v in values.items() if v}
        | (_line_model(load.offset) if load.offset else {})
    )


def structures() -> dict[str, Structure]:
    loads = {"short": SHORT, "open": OPEN, "match": MATCH}
    found = {
        name: Structure(pair(load, load), NETWORK_LENGTH, {"definition": load_model(load)})
        for name, load in loads.items()
    }
    # SRM needs no more than this of its reflects, and is told no more.
    for name in ("short", "open"):
        found[name].known = {"estimate": {"type": name, "delay": "1.5 ps"}} | (found[name].known or {})
    found["network"] = Structure(
        line(NETWORK_LENGTH), NETWORK_LENGTH, {"estimate": {"type": "line", "delay": "30 ps"}}
    )
    for name, load in loads.items():
        found[f"network_{name}"] = Structure(
            pair(load, BARE_PAD, NETWORK_LENGTH / 2), NETWORK_LENGTH, {"port": 1}
        )
    for name, load in loads.items():
        found[f"full_network_{name}"] = Structure(pair(load, BARE_PAD, NETWORK_LENGTH), 4.5e-3, {"port": 1})
    found["stepped_line"] = Structure(stepped_line, NETWORK_LENGTH)
    found["amplifier"] = Structure(amplifier, NETWORK_LENGTH)
    found["attenuator"] = Structure(attenuator, 150e-6)
    for index, structure in enumerate(found.values()):
        column, row = divmod(index, _ROWS)
        structure.position = column * _COLUMN_PITCH, row * _ROW_PITCH
    return found


METHOD_TABLES: dict[str, dict[str, Any]] = {
    "srm": {"use": {f"network_{name}": f"full_network_{name}" for name in ("short", "open", "match")}},
}
