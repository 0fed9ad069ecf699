"""From a die's raw waves to its corrected, de-embedded S-parameters and its figures."""

from collections.abc import Mapping

import skrf

from vnalab.calibration.calibration import Calibration, apply_to_waves
from vnalab.errors import InputError, located
from vnalab.rf.crosstalk import choose_dummy
from vnalab.rf.waves import Waves
from vnalab.wafers.plan import WaferFile, WaferTables


def crosstalk_choice(tables: WaferTables, calibration: Calibration) -> str | float | None:
    has_spacings = any(dummy.spacing is not None for dummy in calibration.dummies)
    return (tables.dummy or (tables.spacing if has_spacings else None)) if calibration.dummies else None


def check_plan(wafer: WaferFile, calibration: Calibration) -> None:
    """Whatever would otherwise fail at the first die."""
    with located(wafer.origin):
        with located("dummy"):
            choose_dummy(calibration.dummies, crosstalk_choice(wafer.tables, calibration))
        for name, figure in wafer.tables.figures.items():
            with located(f"figures.{name}"):
                figure.check_against(calibration.frequency, calibration.ports)
        for name, subsite in wafer.tables.subsites.items():
            if max(subsite.probed_ports or (), default=0) > calibration.ports:
                raise InputError(
                    f"subsites.{name}.probed_ports: the bench has {calibration.ports} ports. Name only those."
                )


def corrected(tables: WaferTables, calibration: Calibration, waves: Waves) -> skrf.Network:
    return apply_to_waves(calibration, waves, crosstalk_choice(tables, calibration))


def deembedded(
    tables: WaferTables, subsite: str, device: skrf.Network, dummies: Mapping[str, skrf.Network]
) -> skrf.Network | None:
    """None if one of the die's dummies is missing: its pads would pass for part of the device."""
    if not tables.dummies or subsite in tables.dummies:
        return device
    if any(name not in dummies for name in tables.dummies):
        return None
    from skrf.calibration.deembedding import Open, OpenShort

    method = OpenShort if len(tables.dummies) == 2 else Open
    result = method(*(dummies[name] for name in tables.dummies)).deembed(device)
    result.comments = (
        f"{device.comments}\nPads de-embedded with this die's subsites {' and '.join(tables.dummies)}"
    )
    return result


def figures_of(tables: WaferTables, subsite: str, device: skrf.Network) -> dict[str, float]:
    """A figure that names no subsite holds for all but the dummies."""
    return {
        name: figure.evaluate(device.f, device.s, float(device.z0[0, 0].real))
        for name, figure in tables.figures.items()
        if figure.subsite == subsite or (figure.subsite is None and subsite not in tables.dummies)
    }
