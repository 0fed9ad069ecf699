"""Keysight ENA (E5080, E5081), Streamline and PXI analyzers. They speak most of a PNA's commands."""

import re

from vnalab.bench.settings import AnalyzerSettings
from vnalab.drivers.links import Links
from vnalab.drivers.pna import Pna
from vnalab.drivers.scpi import Scpi
from vnalab.rf.arrays import Real

MODELS = re.compile(r"E508[01]|P50\d\d|P93\d\d|M980\d|M937\d")

_WITHOUT_GAIN_RANGING = re.compile(r"E5080A|[PM]937\dA")


class Ena(Pna):
    mechanical = False

    def __init__(self, scpi: Scpi, identity: str, settings: AnalyzerSettings, links: Links) -> None:
        super().__init__(scpi, identity, settings, links)
        # Their firmware is younger than all of these, whatever its number. The bulk read is not listed for them.
        self.features = {"channel list", "channel delete", "cal set commands", "capability queries"}
        self._factory_corrections = ["COUP"] if _WITHOUT_GAIN_RANGING.match(self.model) else ["COUP", "RFR"]
        commands = " and ".join(f"SYST:FCOR:CHAN<n>:{name} OFF" for name in self._factory_corrections)
        self.cal_sets.caveat = f"It holds only for a channel that is set as vnalab's is, by {commands}."

    def define(self, name: str, parameter: str) -> None:
        """Traces cannot be selected by name here, so the new number is found by looking."""
        catalogue = f"SYST:MEAS:CAT? {self.channel}"
        before = set(self._numbers(catalogue))
        self.scpi.command(f"CALC{self.channel}:PAR:DEF:EXT '{name}','{parameter}'")
        if len(added := set(self._numbers(catalogue)) - before) != 1:
            raise self.scpi.garbled(catalogue, f"{len(added)} new traces, not one")
        self._trace_numbers[name] = added.pop()

    def _hold(self, channels: list[int]) -> None:
        """Some models keep the source on between sweeps, at whatever level the operator's channel left it."""
        super()._hold(channels)
        if self.scpi.optional("SYST:ISPC?") is not None:
            self.borrow("SYST:ISPC", "ON")

    def _note_active_trace(self) -> None:
        return

    def _make_active(self, name: str) -> None:
        """With no mechanical attenuators, no channel is blocked."""

    def _make_raw(self) -> None:
        """Keysight demands this for a calibration that is solved outside the analyzer."""
        super()._make_raw()
        # The help does not list it for every model that has gain ranging.
        if self.model.startswith("P93") and self.scpi.optional(f"SYST:FCOR:CHAN{self.channel}:RFR?") is None:
            self._factory_corrections = ["COUP"]
        self.scpi.command(*(f"{header} OFF" for header in self._factory_headers()))

    def _factory_headers(self) -> list[str]:
        return [f"SYST:FCOR:CHAN{self.channel}:{name}" for name in self._factory_corrections]

    def _state_queries(self) -> list[str]:
        return [*super()._state_queries(), *(f"{header}?" for header in self._factory_headers())]

    def _trace_query(self, name: str) -> str:
        return f"CALC{self.channel}:MEAS{self._trace_numbers[name]}:DATA:SDATA?"

    def _read_frequency(self) -> Real:
        number = self._trace_numbers[self.name_of(self.traces[0])]
        return self.scpi.floats(f"CALC{self.channel}:MEAS{number}:X?")
