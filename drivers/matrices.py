"""Switch matrices, and the analyzers of more ports that they make out of one with two."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from vnalab.bench.instruments import Check, Stimulus, attempt
from vnalab.bench.matrices import MatrixSettings
from vnalab.bench.settings import Bench
from vnalab.drivers.analyzer import ScpiAnalyzer
from vnalab.drivers.links import Links
from vnalab.drivers.pna import Pna
from vnalab.drivers.scpi import Scpi
from vnalab.drivers.zva import Zva
from vnalab.errors import InputError, InstrumentError
from vnalab.rf.arrays import Complex, diagonal
from vnalab.rf.paths import PathWaves, paths_of
from vnalab.rf.sweep import Sweep
from vnalab.rf.waves import Waves

# For each analyzer port, the logical port (from 0) to join it to.
Connect = Callable[[Mapping[int, int]], None]


class SwitchedAnalyzer:
    def __init__(self, analyzer: ScpiAnalyzer, bench: Bench, links: Links) -> None:
        assert bench.test_set is not None
        self.identity = analyzer.identity
        self._analyzer, self._settings = analyzer, bench.test_set
        self._ports, self._routes, self._ends = (
            bench.ports,
            bench.test_set.routes(bench.vna.ports),
            bench.vna.ports[:2],
        )
        self._controller: Scpi | None = None
        self._connect: Connect
        if self._settings.driver == "scpi-matrix":
            link = links.visa(str(self._settings.resource), bench.vna.visa_library, bench.vna.timeout)
            self._controller = Scpi(link, bench.vna.timeout)
            self._connect = partial(_connect_by_scpi, self._controller, self._settings)
        elif self._settings.driver == "keysight-mult" and isinstance(analyzer, Pna):
            self._connect = partial(_connect_keysight, analyzer, self._settings)
            analyzer.set_up_test_set = partial(_load_keysight_test_set, analyzer, self._settings)
        elif (
            self._settings.driver == "rs-matrix"
            and isinstance(analyzer, Zva)
            and analyzer.family.can_have_matrix
        ):
            analyzer.matrix_ports, analyzer.ports, self._ends = bench.vna.ports, bench.vna.ports[:2], (1, 2)
            analyzer.set_up_test_set = partial(_pin_routes, analyzer)
            self._connect = lambda joins: analyzer.point_at(
                tuple(bench.vna.ports[joins[end]] for end in (1, 2))
            )
        else:
            raise InputError(
                f"test_set.driver: {self._settings.driver} does not work with '{self.identity}'. Choose another."
            )

    def configure(self, sweep: Sweep) -> Stimulus:
        return self._analyzer.configure(sweep)

    def operators_sweep(self) -> dict[str, Any]:
        return self._analyzer.operators_sweep()

    def disconnect(self) -> None:
        self._analyzer.disconnect()
        if self._controller:
            self._controller.link.close()

    def acquire(self) -> Waves:
        if self._settings.couplers == "test-ports":
            return self._assemble_waves()
        a, b = [], []
        for path, route in zip(paths_of(self._ports), self._routes or (), strict=True):
            waves = self._sweep(dict(zip(route, path, strict=True)))
            order = slice(None, None, 1 if route == self._ends else -1)
            a.append(waves.a[:, order, order])
            b.append(waves.b[:, order, order])
        if self._ports == 2:
            return Waves(waves.frequency, a[0], b[0])
        return PathWaves(waves.frequency, np.stack(a, axis=1), np.stack(b, axis=1), self._routes or ())

    def outer_reflections(self) -> Complex:
        """For the contact sensor: of the first and the last port, because all routes would take too long."""
        outer = (0, self._ports - 1)
        if self._settings.couplers == "test-ports":
            sweeps = [self._sweep(dict.fromkeys(self._ends, port)) for port in outer]
            return np.stack([sweep.b[:, 1, 0] / sweep.a[:, 1, 0] for sweep in sweeps], axis=1)
        route = (self._routes or ())[list(paths_of(self._ports)).index(outer)]
        return diagonal(self._sweep(dict(zip(route, outer, strict=True))).ratios)

    def diagnose(self, sweep: Sweep) -> Iterator[Check]:
        yield from self._analyzer.diagnose(sweep)
        if self._controller:
            yield attempt("the matrix's identity", partial(self._controller.query, "*IDN?"))
        yield attempt(
            "every route of the test set", lambda: self.configure(sweep) and f"{self.acquire().ports} ports"
        )

    def leave_rf_off(self) -> None:
        self._analyzer.leave_rf_off()

    def close(self) -> None:
        try:
            self._analyzer.close()
        finally:
            if self._controller:
                self._controller.link.close()

    def _sweep(self, joins: Mapping[int, int]) -> Waves:
        def prepare() -> None:
            self._connect(joins)
            time.sleep(self._settings.settling_time)

        return self._analyzer.acquire(prepare)

    def _assemble_waves(self) -> Waves:
        """Each sweep reads one port's waves over the source's own reference, which a whole column shares."""
        source_end, receiver_end = self._ends
        ports = range(self._ports)
        sweeps = [
            [self._sweep({source_end: source, receiver_end: read}) for read in ports] for source in ports
        ]
        a = np.array([[sweep.a[:, 1, 0] for sweep in column] for column in sweeps]).T
        b = np.array([[sweep.b[:, 1, 0] for sweep in column] for column in sweeps]).T
        return Waves(sweeps[0][0].frequency, a, b)


def _connect_by_scpi(controller: Scpi, settings: MatrixSettings, joins: Mapping[int, int]) -> None:
    commands = [settings.ports[port][end] for end, port in joins.items()]
    controller.command("*CLS", *([settings.reset] if settings.reset else []), *commands)
    controller.number("*OPC?")
    # Only a multiplexer opens its old channel by itself, so the other ports' relays are asked about too.
    others = {port[end] for end in joins for port in settings.ports if end in port} - set(commands)
    for command in (*commands, *sorted(others)):
        if closing := re.fullmatch(r"(?i)(:?ROUTe?:CLOSe?)\s+(\(@[\d,: ]+\))", command):
            states = {
                state.strip(" +") for state in controller.query(f"{closing[1]}? {closing[2]}").split(",")
            }
            if (states == {"1"}) != (command in commands):
                fault = "are open" if command in commands else "are still closed"
                raise InstrumentError(
                    f"{controller.link.name}: the relays {closing[2]} {fault}. Check test_set.ports and test_set.reset."
                )


def _load_keysight_test_set(analyzer: ScpiAnalyzer, settings: MatrixSettings) -> list[str]:
    scpi = analyzer.scpi
    if settings.model not in (models := scpi.strings("SENS:MULT:CAT?")):
        raise InputError(f"test_set.model: the analyzer knows only {', '.join(models)}. Choose one of those.")
    address = "" if str(settings.model).startswith("E509") else f";:SENS:MULT1:ADDR {settings.address}"
    scpi.command(f"SENS:MULT1:TYPE '{settings.model}'{address}")
    for end in analyzer.ports:
        labels = scpi.strings(f"SENS:MULT1:PORT{end}:CAT?")
        if wrong := [port[end] for port in settings.ports if end in port and port[end] not in labels]:
            raise InputError(
                f"test_set.ports: analyzer port {end} has no '{wrong[0]}', only {', '.join(labels)}."
            )
    analyzer.borrow("SENS:MULT1:STAT", "ON")
    return ["SENS:MULT1:STAT?"]


def _pin_routes(analyzer: ScpiAnalyzer) -> list[str]:
    analyzer.borrow("SYST:SMAT:OPT", "PREC")
    return ["SYST:SMAT:OPT?"]


def _connect_keysight(analyzer: Pna, settings: MatrixSettings, joins: Mapping[int, int]) -> None:
    header = f"SENS{analyzer.channel}:MULT1"
    labels = {end: settings.ports[port][end] for end, port in joins.items()}
    analyzer.scpi.command(*(f"{header}:PORT{end}:SEL '{label}'" for end, label in labels.items()))
    # The analyzer settles a conflict by moving another port, and says nothing.
    actual = dict(enumerate(analyzer.scpi.strings(f"{header}:ALLP?"), 1))
    if any(actual.get(end) != label for end, label in labels.items()):
        raise InstrumentError(f"The test set is at {actual}, not {labels}. Check test_set.ports.")
