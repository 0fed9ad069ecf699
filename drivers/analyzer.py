"""What all SCPI analyzers share: a private channel, checked sweeps, and a fresh try after a fault."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from vnalab.bench.instruments import Check, Stimulus, attempt
from vnalab.bench.settings import AnalyzerSettings
from vnalab.drivers.scpi import Scpi
from vnalab.errors import InputError, InstrumentError
from vnalab.quantities import show
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.grid import describe_difference, same_grid
from vnalab.rf.sweep import Sweep
from vnalab.rf.waves import Waves

ATTEMPTS = 3
SWEEP_TYPES = {"linear": "LIN", "log": "LOG", "segmented": "SEGM"}

_OUR_TRACE = re.compile(r"vnalab\d+_\w+", re.IGNORECASE)
# Band changes and retrace are not part of the sweep time that an analyzer reports.
_SWEEP_TIME_MARGIN = 3
# R&S reads 9.91e37 for a point that it has not measured.
_NOT_A_MEASUREMENT = 1e30
# What a PNA reads for such a point, and for a ratio of two ports that share a receiver.
_INVALID_RATIO = 1e-10

Result = TypeVar("Result")


class Trace(NamedTuple):
    """A wave at `port` over the reference wave of the driving port, `source`.

    A single receiver has no usable phase and cannot be averaged; these ratios have, and can. Ports count from
    0, in the order of the bench file. Where ports share receivers, an a wave is taken `over` the b wave.
    """

    wave: Literal["a", "b"]
    port: int
    source: int
    over: Literal["a", "b"] = "a"


@dataclass(frozen=True)
class Limits:
    """None where the firmware cannot be asked. The analyzer's own errors and the read-back still apply."""

    ports: int | None = None
    lowest: float | None = None
    highest: float | None = None
    points: int | None = None
    shared_receivers: bool = False


class ScpiAnalyzer(ABC):
    """A subclass supplies one maker's commands."""

    def __init__(self, scpi: Scpi, identity: str, settings: AnalyzerSettings) -> None:
        self.scpi = scpi
        self.identity = identity
        self.ports = settings.ports
        self.traces: list[Trace] = []
        self.shares_receivers = False
        # Run whenever the channel is built. It returns the queries that show whether it still holds.
        self.set_up_test_set: Callable[[], list[str]] = list
        self._test_set_queries: list[str] = []
        self.channel = 0
        self.bulk_reads: bool | None = None
        self._bulk_length = 0
        self._sweep: Sweep | None = None
        self._stimulus: Stimulus | None = None
        self._sweep_time = 0.0
        self._state: list[str] = []
        self._borrowed: dict[str, str] = {}

    def configure(self, sweep: Sweep) -> Stimulus:
        self._sweep, self._stimulus, self._state = sweep, None, []
        self.bulk_reads = None  # A block of another length has to prove itself again.
        self._with_retries(lambda: None)
        assert self._stimulus is not None
        return self._stimulus

    def acquire(self, prepare: Callable[[], None] = lambda: None) -> Waves:
        """`prepare` sets a switch matrix. It runs again whenever the channel has to be rebuilt."""

        def measure() -> Waves:
            prepare()
            return self._acquire()

        return self._with_retries(measure)

    def diagnose(self, sweep: Sweep) -> Iterator[Check]:
        """Everything that a measurement does, step by step and without retries."""
        self._sweep = sweep
        self.scpi.write("*CLS")
        for query in ("*OPC?", "SYST:ERR?", "FORM:DATA?", "FORM:BORD?", *self._instrument_queries()):
            yield attempt(query, partial(self.scpi.query, query))
        yield (built := attempt("a channel of our own, read back", self._build_channel))
        if built.outcome == "fault":
            return
        for query, reply in zip(self._channel_queries(), self._state, strict=False):
            yield Check(query, "ok", reply[:60])
        yield (swept := attempt("one sweep", self.run_sweep))
        if swept.outcome == "fault":
            return
        self.bulk_reads = False
        yield attempt(
            "the waves, trace by trace",
            lambda: f"{len(self.traces)} traces of {len(self._acquire().frequency)} points",
        )
        if bulk_query := self._bulk_query():
            self.bulk_reads = None
            attempt("", self._acquire)
            slower = "does not match single reads, so traces are read one by one: right, but slower"
            yield (
                Check(bulk_query[:40], "ok", "agrees with single reads")
                if self.bulk_reads
                else Check(bulk_query[:40], "note", slower)
            )
        else:
            yield Check("bulk read", "note", "this firmware has none, so traces are read one by one")

    @property
    def points(self) -> int:
        assert self._stimulus is not None, "configure comes first"
        return len(self._stimulus.frequency)

    def fresh_channel(self) -> None:
        """Build the channel anew now, and again before the next measurement. For those who alter it."""
        self._state = []
        self._with_retries(lambda: None)
        self._state = []

    def close(self) -> None:
        try:
            if self.channel or self._borrowed:
                try:
                    self._restore()
                except InstrumentError:
                    self._restore()
        finally:
            self.scpi.link.close()

    def name_of(self, trace: Trace) -> str:
        return f"vnalab{self.channel}_{trace.wave}{trace.port + 1}_{trace.source + 1}"

    def borrow(self, header: str, value: str | None = None) -> None:
        """Change a setting of the whole instrument. `close` puts it back."""
        if header not in self._borrowed:
            reply = self.scpi.query(f"{header}?")
            if not re.fullmatch(r"[\w,+.-]+", reply, re.ASCII):
                raise self.scpi.garbled(f"{header}?", reply)
            self._borrowed[header] = reply
        if value is not None:
            self.scpi.command(f"{header} {value}")

    def run_sweep(self) -> None:
        assert self._sweep is not None
        expected = self._sweep_time * len(self.ports) * self._sweep.averages
        self.scpi.write(self._trigger_command(self._sweep))
        if self.scpi.number("*OPC?", self.scpi.timeout + _SWEEP_TIME_MARGIN * expected) != 1:
            raise self.scpi.garbled("*OPC?", "something other than 1")
        self.scpi.check_errors("during a sweep")

    def _with_retries(self, action: Callable[[], Result]) -> Result:
        """The probes have not moved, so a new channel and a new sweep are as good as the first."""
        for number in range(1, ATTEMPTS):
            try:
                return self._try(action, rebuild=number > 1)
            except InstrumentError:
                continue
        return self._try(action, rebuild=True)

    def _try(self, action: Callable[[], Result], rebuild: bool) -> Result:
        if rebuild or not self._state:
            self._state = []
            self._build_channel()
        return action()

    def _build_channel(self) -> None:
        assert self._sweep is not None, "configure comes before acquire"
        self.scpi.command("*CLS")
        self._check_limits(self._sweep)
        self.borrow("FORM:DATA")
        self.borrow("FORM:BORD")
        self._borrow_instrument()
        self._remove_our_channels()
        in_use = self._channels()
        self.channel = next(number for number in count(1) if number not in in_use)
        count_of_ports = range(len(self.ports))
        self.traces = [
            Trace(wave, port, source, "b" if wave == "a" and self.shares_receivers else "a")
            for source in count_of_ports
            for port in count_of_ports
            for wave in ("a", "b")
            if wave == "b" or port != source
        ]
        self._create_channel()
        self._set_sweep(self._sweep)
        self._test_set_queries = self.set_up_test_set()
        stimulus = self._read_stimulus()
        self._check_stimulus(self._sweep, stimulus)
        self._stimulus = self._stimulus or stimulus
        self._sweep_time = self._read_sweep_time(self._sweep)
        self._state = self._read_state()

    def _check_limits(self, sweep: Sweep) -> None:
        limits, frequency = self.limits(), sweep.frequency
        self.shares_receivers = limits.shared_receivers
        if limits.ports and max(self.ports) > limits.ports:
            raise InputError(f"vna.ports: the analyzer has {limits.ports} ports. Name only those.")
        if limits.points and len(frequency) > limits.points:
            raise InputError(f"sweep: the analyzer takes at most {limits.points} points. Use fewer.")
        if (
            limits.lowest
            and limits.highest
            and not limits.lowest <= frequency[0] <= frequency[-1] <= limits.highest
        ):
            covers = f"{show(limits.lowest, 'Hz')} to {show(limits.highest, 'Hz')}"
            raise InputError(f"sweep: the analyzer covers {covers}. Keep the sweep within that.")

    def _read_stimulus(self) -> Stimulus:
        sense = f"SENS{self.channel}"
        averaging = self.scpi.number(f"{sense}:AVER?")
        return Stimulus(
            frequency=self._read_frequency(),
            if_bandwidth=self.scpi.number(f"{sense}:BWID?"),
            power=self.scpi.number(f"{self._power_headers()[0]}?"),
            averages=int(self.scpi.number(f"{sense}:AVER:COUN?")) if averaging else 1,
        )

    def _check_stimulus(self, sweep: Sweep, stimulus: Stimulus) -> None:
        name, wanted = self.scpi.link.name, sweep.frequency
        if not len(stimulus.frequency) or not np.isfinite(stimulus.frequency).all():
            raise InstrumentError(f"{name} returned no usable frequency axis. Run vnalab doctor.")
        if not same_grid(wanted, stimulus.frequency):
            difference = describe_difference(stimulus.frequency, "the bench file", wanted)
            raise InstrumentError(f"{name} {difference}. Choose a sweep that the analyzer can make.")
        if abs(stimulus.power - sweep.power) > 0.05 or stimulus.averages != sweep.averages:
            raise InstrumentError(
                f"{name} set {stimulus.power:g} dBm and {stimulus.averages} averages, not {sweep.power:g} dBm "
                f"and {sweep.averages}. Choose values that the analyzer can make."
            )

    def _channel_queries(self) -> list[str]:
        sense = f"SENS{self.channel}"
        return [
            *(f"{sense}:{header}?" for header in ("SWE:TYPE", "BWID", "AVER", "AVER:COUN", "CORR:STAT")),
            *(f"{header}?" for header in self._power_headers()),
            "OUTP?",
            *self._state_queries(),
            *self._test_set_queries,
        ]

    def _read_state(self) -> list[str]:
        return self.scpi.query(";:".join(self._channel_queries())).split(";")

    def _require_unchanged(self) -> None:
        assert self._stimulus is not None
        if self._read_state() != self._state or not np.array_equal(
            self._read_frequency(), self._stimulus.frequency
        ):
            raise InstrumentError(
                f"{self.scpi.link.name}: channel {self.channel} was changed. Leave the front panel alone."
            )

    def _acquire(self) -> Waves:
        assert self._stimulus is not None
        frequency, name = self._stimulus.frequency, self.scpi.link.name
        self.run_sweep()
        data = self._read_traces(len(frequency))
        self._require_unchanged()
        self.scpi.check_errors("while its data was read")
        if not (np.abs(data) < _NOT_A_MEASUREMENT).all():
            raise InstrumentError(
                f"{name} returned points that are not numbers. Check its source and receivers."
            )
        if (np.abs(data - _INVALID_RATIO) < 1e-5 * _INVALID_RATIO).any():
            raise InstrumentError(
                f"{name} has not measured a wave that is needed: it reads -200 dB. Check vna.ports."
            )
        size = len(self.ports)
        a, b = np.zeros((2, size, size, len(frequency)), complex)
        for trace, values in zip(self.traces, data, strict=True):
            (a if trace.wave == "a" else b)[trace.port, trace.source] = values
        if self.shares_receivers:
            a *= b[range(size), range(size)]
        a[range(size), range(size)] = 1
        return Waves(frequency, a.transpose(2, 0, 1), b.transpose(2, 0, 1))

    def _read_traces(self, points: int) -> Complex:
        """In one block, once such a block has been seen to agree with the traces read one by one."""
        bulk_query, size = self._bulk_query(), points * len(self.traces)
        if self.bulk_reads and bulk_query:
            bulk = self.scpi.complexes(bulk_query)
            if len(bulk) == self._bulk_length:
                ours = bulk[-size:].reshape(len(self.traces), points)
                # Among the operator's traces ours come last, unless the operator has added one since.
                first = self.name_of(self.traces[0])
                if not self._bulk_spans_channels() or np.array_equal(ours[0], self.read_trace(first, points)):
                    return ours
        singles = np.array([self.read_trace(self.name_of(trace), points) for trace in self.traces])
        if self.bulk_reads is None:
            self.bulk_reads = False
            if bulk_query:
                bulk = self.scpi.complexes(bulk_query)
                self.bulk_reads, self._bulk_length = np.array_equal(bulk[-size:], singles.ravel()), len(bulk)
        return singles

    def read_trace(self, name: str, points: int) -> Complex:
        calc = f"CALC{self.channel}"
        values = self.scpi.complexes(f"{calc}:PAR:SEL '{name}';:{calc}:DATA? SDATA")
        if len(values) != points:
            raise InstrumentError(
                f"{self.scpi.link.name} sent {len(values)} points, not {points}. Leave the front panel alone."
            )
        return values

    def _remove_our_channels(self) -> None:
        """Also those that a killed run left behind. They are known by their traces' names."""
        for channel in self._channels():
            names = self._trace_names(channel)
            ours = [name for name in names if _OUR_TRACE.fullmatch(name)]
            if ours and (ours == names or channel == self.channel):
                self._delete_channel(channel, names)
            elif ours:
                self.scpi.command(*(f"CALC{channel}:PAR:DEL '{name}'" for name in ours))
        self.channel = 0

    def _restore(self) -> None:
        self.scpi.write(";:".join(["*CLS", *self._abort_commands()]) if self.scpi.reply_pending else "*CLS")
        self._remove_our_channels()
        self.scpi.command(*(f"{header} {value}" for header, value in reversed(self._borrowed.items())))
        self._borrowed.clear()

    def _range_commands(self, sweep: Sweep) -> Iterator[str]:
        """The type comes before a plain range, but after the segments: without any it falls back to linear."""
        sense = f"SENS{self.channel}"
        if sweep.type == "segmented":
            yield f"{sense}:SEGM:DEL:ALL"
            for number, part in enumerate(sweep.ranges, 1):
                yield from self._segment_commands(f"{sense}:SEGM{number}", part.start, part.stop, part.points)
            yield f"{sense}:SWE:TYPE SEGM"
            return
        (whole,) = sweep.ranges
        yield f"{sense}:SWE:TYPE {SWEEP_TYPES[sweep.type]}"
        yield f"{sense}:FREQ:STAR {whole.start!r}"
        yield f"{sense}:FREQ:STOP {whole.stop!r}"
        yield f"{sense}:SWE:POIN {whole.points}"

    def _read_sweep_time(self, sweep: Sweep) -> float:
        return self.scpi.number(f"SENS{self.channel}:SWE:TIME?")

    def _abort_commands(self) -> list[str]:
        return []

    def _bulk_spans_channels(self) -> bool:
        return False

    @abstractmethod
    def limits(self) -> Limits: ...

    @abstractmethod
    def _instrument_queries(self) -> list[str]:
        """The maker's own queries that need no channel."""

    @abstractmethod
    def _power_headers(self) -> list[str]: ...

    @abstractmethod
    def _borrow_instrument(self) -> None: ...

    @abstractmethod
    def _channels(self) -> list[int]: ...

    @abstractmethod
    def _trace_names(self, channel: int) -> list[str]: ...

    @abstractmethod
    def _create_channel(self) -> None: ...

    @abstractmethod
    def _delete_channel(self, channel: int, trace_names: list[str]) -> None: ...

    @abstractmethod
    def _set_sweep(self, sweep: Sweep) -> None: ...

    @abstractmethod
    def _segment_commands(self, segment: str, start: float, stop: float, points: int) -> list[str]: ...

    @abstractmethod
    def _trigger_command(self, sweep: Sweep) -> str: ...

    @abstractmethod
    def _read_frequency(self) -> Real: ...

    @abstractmethod
    def _state_queries(self) -> list[str]:
        """The maker's own settings that must not change between sweeps."""

    @abstractmethod
    def _bulk_query(self) -> str | None: ...
