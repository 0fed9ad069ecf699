"""A Keysight E5080B or Streamline analyzer. It has only the commands that the help lists for these models."""

import numpy as np

from vnalab.simulators.channels import Channel, Trace
from vnalab.simulators.circuits import Array
from vnalab.simulators.pna import SimulatedPna
from vnalab.simulators.scpi import Request, ScpiError
from vnalab.simulators.signal_path import Stimulus
from vnalab.simulators.test_sets import DirectPorts

_COUPLER = "SYSTem:FCORrection:CHANnel#:COUPler[:STATe]"
_RANGING = "SYSTem:FCORrection:CHANnel#:RFRange[:STATe]"
_SOURCE_CONTROL = "SYSTem:ISPControl[:STATe]"
_NOT_LISTED = (
    "CALCulate#:PARameter:SELect",
    "CALCulate#:DATA?",
    "CALCulate#:X[:VALues]?",
    "CALCulate#:DATA:MSData?",
)


class SimulatedEna(SimulatedPna):
    is_ena = True

    def __init__(self, front: DirectPorts, realtime: bool, model: str) -> None:
        super().__init__(front, realtime, model)
        for pattern in _NOT_LISTED:
            self.on(pattern, _undefined)
        self.inert_setting(_COUPLER, "AUTO", "AUTO", "OFF")
        self.inert_flag(_RANGING, True)
        self.source_off_between_sweeps = False
        self.on(_SOURCE_CONTROL, lambda r: setattr(self, "source_off_between_sweeps", r.flag()))
        self.on(f"{_SOURCE_CONTROL}?", lambda r: str(int(self.source_off_between_sweeps)))
        self.on(
            "CALCulate#:MEASure#:DATA:SDATa?",
            lambda r: self.numbers(self.trace_data(self.channel(r), [self._numbered(r)])),
        )
        self.on("CALCulate#:MEASure#:X[:VALues]?", self._axis)

    def _own_settings(self) -> tuple[str, ...]:
        return (*super()._own_settings(), "source_off_between_sweeps")

    def is_blocked(self, channel: Channel) -> bool:
        return False

    def measure(self, channel: Channel, stimulus: Stimulus) -> tuple[Array, Array]:
        """Keysight says only that such data is unfit for an external calibration. The sizes here are made up."""
        a, b = super().measure(channel, stimulus)
        if channel.settings.get(_COUPLER) != "OFF":
            b = b * (1 + 0.05 * np.eye(b.shape[-1]))
        if channel.settings.get(_RANGING) != "0":
            strong = np.abs(b) > 0.2 * np.abs(a).max(axis=1, keepdims=True)
            b = np.where(strong, 1.02 * b, b)
        return a, b

    def _numbered(self, request: Request) -> Trace:
        for trace in self.channel(request).traces.values():
            if trace.number == request.suffixes[1]:
                return trace
        raise ScpiError(118, "Measurement not in this channel")

    def _axis(self, request: Request) -> bytes:
        self._numbered(request)
        return self.numbers(self.channel(request).frequency)


def _undefined(request: Request) -> None:
    raise ScpiError(-113)
