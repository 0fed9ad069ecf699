"""Rising in small steps, with the contact sensor asked after each."""

import math

import numpy as np

from vnalab.bench.instruments import Heights
from vnalab.bench.limits import millimetres
from vnalab.bench.motion import Motion
from vnalab.bench.sensor import ContactSensor
from vnalab.bench.settings import Bench, Site
from vnalab.errors import InstrumentError
from vnalab.files.quantities import show

_STEP = 40e-6
_FINE_STEP = 4e-6
# RF probes are made for 25 to 75 µm of overtravel.
_USUAL_OVERTRAVEL = 75e-6
_SPARE_OVERTRAVEL = 25e-6


class EarlyContact(InstrumentError):
    """The probes touched where they should still have been lifted. The chuck has been lowered again."""


def last_lifted_height(site: Site, heights: Heights, up: int) -> float:
    """Probes that are still lifted here get no more overtravel in contact than they can bear."""
    if site.overtravel is None:
        bearable = max(_USUAL_OVERTRAVEL, heights.overtravel + _SPARE_OVERTRAVEL)
    else:
        bearable = site.overtravel + heights.overtravel + _SPARE_OVERTRAVEL
    return heights.contact + up * (heights.overtravel - bearable)


def rise_until_touch(
    motion: Motion, sensor: ContactSensor, first: float, last: float, step: float = _STEP
) -> float | None:
    """Goes straight to `first`, and steps on to `last`. Returns the height at which the probes touch, if any."""
    here = motion.confirm_unmoved()
    for z in np.linspace(first, last, 1 + math.ceil(abs(last - first) / step - 1e-6)).tolist():
        here = motion.go_z(here, z)
        if sensor.touching_ports():
            return float(z)
    return None


def find_first_touch(motion: Motion, sensor: ContactSensor, last: float, up: int) -> float | None:
    """To within a fine step, and the chuck stays there. Without a touch it ends at `last`."""
    while motion.above(last, start := motion.confirm_unmoved().z):
        rough = rise_until_touch(motion, sensor, start, last)
        if rough is None:
            return None
        # A probe that comes very near a pad can pass for one on it, so the fine steps go on a little.
        beyond = motion.lowest(rough + up * _STEP / 2, last)
        fine = rise_until_touch(motion, sensor, rough - up * _STEP, beyond, _FINE_STEP)
        if fine is not None:
            return fine
    return None


def early_contact(bench: Bench, site: str, touch: float, heights: Heights) -> EarlyContact:
    if bench.site(site).contact_height is None:
        remedy = f"Set the contact height again at the station, and then run: vnalab teach --site {site}"
    else:
        remedy = f"Find the contact height again, with find in: vnalab teach --site {site}"
    if bench.stage.signs.z * (touch - heights.separation) <= 0:
        when = "before the chuck had even reached its separation height"
    else:
        when = f"{show(abs(heights.contact - touch), 'm', 2)} or more before the contact height"
    return EarlyContact(
        f"The probes touched at z = {millimetres(touch)} on site '{site}', {when}. The chuck was lowered "
        "again. The substrate is thicker than the one that was taught, the probes have been lowered, or the "
        f"contact height of {millimetres(heights.contact)} is wrong. {remedy}"
    )
