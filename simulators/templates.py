"""The kit and bench files of the simulated bench. Users copy them as templates, so they explain themselves."""

import json
from typing import Any

from vnalab.simulators.physics import SIGNS, SURFACES
from vnalab.simulators.substrate import METHOD_TABLES, Structure, micrometres

MARK = "# Written by vnalab sim, which overwrites it at each start."


def _value(value: Any) -> str:
    """TOML on one line, which tomli-w does not offer."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value)


def _table(name: str, table: dict[str, Any]) -> str:
    return f"\n[{name}]\n" + "".join(f"{key} = {_value(value)}\n" for key, value in table.items())


def _millimetres(*lengths: float) -> Any:
    texts = [f"{length * 1e3:g} mm" for length in lengths]
    return texts if len(texts) > 1 else texts[0]


def kit_file(structures: dict[str, Structure]) -> str:
    text = f"""{MARK} Copy it as a template.
version = 1
name = "Simulated coplanar substrate"
site = "calibration"            # the site of the bench file that it lies on
reference_plane = "probe tips"  # your name for the plane that the definitions refer to

# position: where port 1's probe lands, on the substrate. spacing: from there to port 2's probe.
# A method relies on a definition. An estimate only chooses between roots.
"""
    for name, structure in structures.items():
        place = {"position": _millimetres(*structure.position), "spacing": micrometres(structure.spacing)}
        text += _table(
            f"{'devices' if structure.known is None else 'standards'}.{name}", place | (structure.known or {})
        )
    text += "\n# Where a method's role is played by a standard of another name, or needs other settings.\n"
    return text + "".join(_table(f"methods.{method}", table) for method, table in METHOD_TABLES.items())


def bench_file(resource: str, prober: str, sites: str) -> str:
    return f"""{MARK} Copy it as a template.
version = 1

[vna]
resource = "{resource}"
timeout = "10 s"  # for one command; a sweep gets as much longer as it needs

[sweep]
type = "linear"
start = "1 GHz"
stop = "150 GHz"
points = 150
if_bandwidth = "100 Hz"
power = "-10 dBm"
averages = 1

# Positions are in the controller's own coordinates. On a real bench, replace every number below:
# another station's heights will crash your probes. driver = "manual" needs none of them.
[prober]
{prober}
signs = {_value(dict(zip("xyz", SIGNS, strict=True)))}  # +1: counts up towards the substrate's +x, +y, and the probes
travel = {{ x = ["-149 mm", "-1 mm"], y = ["-149 mm", "-1 mm"], z = ["-9.5 mm", "-3.2 mm"] }}
{sites}"""


def grbl_section(port: str) -> str:
    return f"""driver = "grbl"
port = "{port}"  # on a real bench: "COM3" or "/dev/ttyUSB0"
backlash = "100 um"  # every target is approached from this far below in x and y
speed = "25 mm/s"
contact_speed = "1 mm/s\""""


def stepper_sites() -> str:
    return "".join(
        _table(
            f"sites.{name}",
            {
                "origin": _millimetres(*surface.origin),
                "rotation": f"{surface.rotation:g} deg",
                "contact_height": _millimetres(surface.height),
                "separation": "300 um",
            },
        )
        for name, surface in SURFACES.items()
    )
