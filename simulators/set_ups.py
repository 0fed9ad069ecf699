"""How a lab has set its analyzer up: the hardware in front of it, and the operator's channel that goes with that."""

from dataclasses import dataclass, field

import numpy as np

from vnalab.simulators.channels import Channel
from vnalab.simulators.circuits import Array

SET_UPS = ("plain", "amplifier", "wr5")
WR5 = (140e9, 220e9)
NO_SIGNAL = -200.0

_BOOSTER_GAIN = 20.0
_HEAD_DRIVE = 7.0
_LEAST_HEAD_DRIVE = 5.0
_HEAD_OUTPUT = -12.0


@dataclass
class Outfit:
    """`boosters` are gains in dB, by port. `heads` are WR-5 frequency converters at every port."""

    boosters: dict[int, float] = field(default_factory=dict)
    heads: bool = False

    def output(self, channel: Channel, port: int, source: Array) -> Array:
        """The level that enters a port's cable, in dBm by frequency, for that of the source."""
        if not self.heads:
            return source + self.boosters.get(port, 0.0)
        in_band = (channel.frequency >= WR5[0]) & (channel.frequency <= WR5[1])
        # A multiplier is saturated by its proper drive, and gives next to nothing below that.
        starved = _HEAD_OUTPUT - 12 * np.maximum(_LEAST_HEAD_DRIVE - source, 0)
        return np.where(in_band & channel.converting, np.maximum(starved, NO_SIGNAL), NO_SIGNAL)


def set_up(name: str, outfit: Outfit, channel: Channel) -> None:
    """What the operator has done before vnalab starts."""
    if name == "plain":
        return
    channel.if_bandwidth = 100.0
    channel.averaging = False
    if name == "amplifier":
        outfit.boosters[1] = _BOOSTER_GAIN
        channel.start, channel.stop, channel.points = 1e9, 67e9, 67
        channel.power = -15.0
        channel.coupled = False
        gate, drain = channel.ports[:2]
        gate.level, gate.offset = -25.0 - _BOOSTER_GAIN, _BOOSTER_GAIN
        gate.attenuation, gate.automatic = 20.0, False
        drain.receiver_attenuation = 10.0
    else:
        outfit.heads = True
        channel.start, channel.stop = WR5
        channel.points = 81
        channel.power = _HEAD_DRIVE
        channel.converting = True
        channel.settings["reference loop"] = "EXT"
