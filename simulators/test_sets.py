"""What lies between a simulated analyzer's own ports and the cables: nothing, or a test set."""

import re
from collections.abc import Sequence

import numpy as np

from vnalab.simulators import circuits
from vnalab.simulators.circuits import Array
from vnalab.simulators.physics import PhysicalBench
from vnalab.simulators.scpi import Request, ScpiError, ScpiInstrument
from vnalab.simulators.signal_path import Port, Stimulus, receive
from vnalab.version import SIMULATED_SERIAL


class DirectPorts:
    """Couplers at every port. `ports` is how many the analyzer offers, and `own_ports` how many it has itself."""

    def __init__(self, bench: PhysicalBench, own_ports: int | None = None) -> None:
        self.bench = bench
        self.ports = len(bench.ports)
        self.own_ports = own_ports or self.ports

    def waves(self, stimulus: Stimulus, in_use: Sequence[int]) -> tuple[Array, Array]:
        return self.bench.waves(stimulus)

    def cable_of(self, port: int) -> int:
        """The bench's port that an analyzer port drives."""
        return port

    def power_of(self, levels: Array) -> float | Array:
        """For a `Stimulus`, from levels by frequency and analyzer port."""
        return levels[:, None, :]


class PlainMatrix(DirectPorts):
    """A full crossbar in front of a two-port analyzer's couplers. Idle test ports end in its own poor loads.

    `connected` is the test port (from 1) on each analyzer port.
    """

    def __init__(self, bench: PhysicalBench) -> None:
        super().__init__(bench, 2)
        self.ports, self.connected = 2, [1, 2]
        self._analyzer_ports = [Port(bench.hardware) for _ in range(2)]
        self._routes = [[Port(bench.hardware) for _ in bench.ports] for _ in range(2)]

    def cable_of(self, port: int) -> int:
        return self.connected[port - 1]

    def waves(self, stimulus: Stimulus, in_use: Sequence[int]) -> tuple[Array, Array]:
        frequency, kept = stimulus.frequency, [port - 1 for port in self.connected]
        loads = np.stack([route.termination(frequency) for route in self._routes[0]], axis=-1)
        routes = [routes[port].path(frequency) for routes, port in zip(self._routes, kept, strict=True)]
        seen = circuits.embedded(circuits.terminated(self.bench.seen(frequency), kept, loads), routes)
        return receive(seen, self._analyzer_ports, stimulus, self.bench.random, self.bench.noise)


class AnalyzerRunMatrix(PlainMatrix):
    """A matrix that R&S firmware switches by itself. Only two test ports at a time are simulated."""

    def __init__(self, bench: PhysicalBench) -> None:
        super().__init__(bench)
        self.ports = len(bench.ports)

    def cable_of(self, port: int) -> int:
        return port

    def power_of(self, levels: Array) -> float | Array:
        return float(levels.max())

    def waves(self, stimulus: Stimulus, in_use: Sequence[int]) -> tuple[Array, Array]:
        self.connected = sorted([*in_use, *(port for port in (1, 2) if port not in in_use)][:2])
        index = np.array(self.connected) - 1
        waves = np.full((2, len(stimulus.frequency), self.ports, self.ports), np.nan, complex)
        waves[:, :, index[:, None], index] = super().waves(stimulus, in_use)
        return waves[0], waves[1]


class CouplerMatrix(DirectPorts):
    """Couplers at each test port. Analyzer port 1 is the source, and port 2's receivers read one test port."""

    def __init__(self, bench: PhysicalBench) -> None:
        super().__init__(bench, 2)
        self.ports, self.connected = 2, [1, 2]

    def cable_of(self, port: int) -> int:
        return self.connected[0]

    def power_of(self, levels: Array) -> float | Array:
        return levels[:, None, :1]

    def waves(self, stimulus: Stimulus, in_use: Sequence[int]) -> tuple[Array, Array]:
        source, read = (port - 1 for port in self.connected)
        a, b = self.bench.waves(stimulus)
        reference = a[:, source, source] * (1.2 - 0.1j * source)
        return (
            circuits.matrix(reference, 0, a[:, read, source], reference),
            circuits.matrix(0.1 * reference, 0, b[:, read, source], 0.1 * reference),
        )


class MatrixController(ScpiInstrument):
    """A switch mainframe. Channel 203 joins analyzer port 2 to test port 3, and opens the rest of its bank."""

    quote = '"'

    def __init__(self, matrix: PlainMatrix | CouplerMatrix) -> None:
        super().__init__(f"vnalab,Switch matrix,{SIMULATED_SERIAL},1.0")
        self._matrix = matrix
        self.on("ROUTe:CLOSe", self._close)
        self.on(
            "ROUTe:CLOSe?",
            lambda r: ",".join(str(int(matrix.connected[b] == p)) for b, p in self._channels(r)),
        )

    def format_number(self, value: float) -> str:
        return f"{value:+g}"

    def _channels(self, request: Request) -> list[tuple[int, int]]:
        listed = re.fullmatch(r"\(@(\d{3}(?:,\d{3})*)\)", ",".join(map(str, request.arguments)))
        channels = [(int(text[0]) - 1, int(text[1:])) for text in listed[1].split(",")] if listed else []
        if not channels or any(
            b not in (0, 1) or not 1 <= p <= len(self._matrix.bench.ports) for b, p in channels
        ):
            raise ScpiError(-224)
        return channels

    def _close(self, request: Request) -> None:
        for bank, port in self._channels(request):
            self._matrix.connected[bank] = port
