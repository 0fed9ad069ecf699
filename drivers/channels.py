"""The channel that vnalab sweeps: taking the analyzer over, setting the channel, and giving everything back.

RF is off while anything is taken or given back, and goes on only when every other channel is held and the
powers have been read back.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Literal, NamedTuple

import numpy as np

from vnalab.bench.instruments import Stimulus, describe_path_change
from vnalab.bench.settings import AnalyzerSettings
from vnalab.drivers.links import Links
from vnalab.drivers.loans import RF, Loans
from vnalab.drivers.scpi import Rejected, Scpi
from vnalab.drivers.set_ups import SWEEP_TYPES, ChannelSetUp, Setting
from vnalab.errors import InputError, InstrumentError
from vnalab.files.quantities import show
from vnalab.rf.arrays import Real
from vnalab.rf.grid import describe_difference, same_grid
from vnalab.rf.sweep import POWER_TOLERANCE, Segment, Sweep, describe_power, for_each_port, require_within

_OUR_TRACE = re.compile(r"vnalab\d+_\w+", re.IGNORECASE)
_GUEST_TRACE = re.compile(r"vnalab\d+_guest_\w+", re.IGNORECASE)


class Trace(NamedTuple):
    """A wave at `port` over the reference wave of the driving port, `source`.

    A single receiver has no usable phase and cannot be averaged; these ratios have, and can. Ports count from
    0, in the order of the bench file.
    """

    wave: Literal["a", "b"]
    port: int
    source: int


@dataclass(frozen=True)
class Limits:
    """None where the firmware cannot be asked. The analyzer's own errors and the read-back still apply."""

    ports: int | None = None
    lowest: float | None = None
    highest: float | None = None
    points: int | None = None


class ChannelKeeper(ABC):
    """`adopted` is the operator's channel. It is copied, or else, as a `guest`, our traces are added to it."""

    set_up: ChannelSetUp

    def __init__(self, scpi: Scpi, identity: str, settings: AnalyzerSettings, links: Links) -> None:
        self.scpi = scpi
        self.identity = identity
        self.ports = settings.ports
        self.adopted = settings.channel
        self.guest = False
        self.loans = Loans(scpi, identity, links)
        self.tell: Callable[[str], None] = lambda message: None
        self.traces: list[Trace] = []
        self.no_switch_terms = "" if settings.switch_terms else "The bench file says switch_terms = false"
        # Run whenever the channel is built. It returns the queries that show whether it still holds.
        self.set_up_test_set: Callable[[], list[str]] = list
        self.channel = 0
        self._max_power = settings.max_power
        self._others: list[int] = []
        self._watched: list[str] = []
        self._built: Stimulus | None = None
        self._tidied = self._surveyed = False
        self._rf_stays_off = False
        self._gains: list[tuple[float, ...]] | None = None

    def borrow(self, header: str, value: str | None = None) -> None:
        """Change a setting that is not our own channel's. `close` puts it back."""
        self.loans.borrow(header, value)

    def change(self, *commands: str) -> None:
        """Settings of the channel that we sweep. In the operator's own, they are borrowed."""
        if self.guest:
            # All first, since one setting may push another: a start, say, the stop.
            for header, _, value in (command.partition(" ") for command in commands):
                receiver = re.match(r"[A-D]REC(?=,)", value)
                self.loans.borrow(header, of=receiver[0] if receiver else "")
        self.scpi.command(*commands)

    def trace_name(self, words: str) -> str:
        return f"vnalab{self.channel}_{'guest_' if self.guest else ''}{words}"

    def name_of(self, trace: Trace) -> str:
        return self.trace_name(f"{trace.wave}{trace.port + 1}_{trace.source + 1}")

    def other_channels(self) -> list[int]:
        return [channel for channel in self._channels() if channel != self.channel]

    def leave_rf_off(self) -> None:
        """The probes may still be down, so the operator's channels must not drive them. A later run restores it."""
        self._rf_stays_off = True

    def close(self) -> None:
        try:
            if self.channel or self.loans:
                try:
                    refused = self._restore()
                except InstrumentError:
                    refused = self._restore()
                if refused:
                    raise InstrumentError(f"{' '.join(refused)} RF is left off: check the channels first.")
        finally:
            self.disconnect()

    def disconnect(self) -> None:
        self.scpi.link.close()

    def _build(self, sweep: Sweep) -> Stimulus:
        self._clear()
        self._tidy_up()
        self._check_limits(sweep)
        self._switch_rf_off()
        self.borrow("FORM:DATA")
        self.borrow("FORM:BORD")
        self._remove_our_traces()
        in_use = self._channels()
        self._require_adopted_channel(in_use)
        if self.adopted:
            self.set_up.require_usable(self.adopted, sweep)
            self._require_within_band(self.adopted, sweep)
        self._hold(in_use)
        free = next(number for number in count(1) if number not in in_use)
        self.channel = self.adopted if self.adopted and self.guest else free
        self._others = [number for number in in_use if number != self.channel]
        self.loans.changing(0 if self.guest else self.channel)
        self.traces = list(self._needed_traces())
        self._create_channel()
        self.loans.note_traces(exist=True)
        self._make_raw()
        self._set_sweep(sweep)
        before = self.set_up.powers(self.channel)
        self.set_up.apply(self.channel, sweep, self.change, bool(self.adopted))
        self.set_up.require_attenuations(self.channel, sweep)
        self._require_same_gains()
        settings = self.set_up.read(self.channel)
        self._watched = [setting.query for setting in settings if setting.watched]
        self._watched += self.set_up_test_set()
        path = {setting.words: value for setting, value in settings.items() if setting.in_path}
        stimulus = self._read_back(sweep, path)
        self._survey(settings, stimulus, before)
        self._require_free_to_sweep()
        self.scpi.command(f"{RF} ON")
        self.loans.ready()
        self._built = stimulus
        return stimulus

    def _retune(self, sweep: Sweep) -> Stimulus:
        """Other frequencies at the same powers. The channel is held, so RF can stay on and no attenuator moves."""
        assert self._built is not None
        self._check_limits(sweep)
        if self.guest:
            self.loans.changing()
        self._set_sweep(sweep)
        stimulus = self._read_back(sweep, dict(self._built.path or {}))
        if self.guest:
            self.loans.ready()
        return stimulus

    def _needed_traces(self) -> Iterator[Trace]:
        for source in range(len(self.ports)):
            for port in range(len(self.ports)):
                if port != source and not self.no_switch_terms:
                    yield Trace("a", port, source)
                yield Trace("b", port, source)

    def _clear(self) -> None:
        self.scpi.write(";:".join(["*CLS", *self._abort_commands()]))

    def _switch_rf_off(self) -> None:
        # Noted first, or after a kill it would pass for the operator's doing.
        self.loans.changing()
        self.borrow(RF, "OFF")

    def _tidy_up(self) -> None:
        """After a killed run. Its probes may still be down, so RF stays off until we close."""
        if self._tidied:
            return
        names = [name for channel in self._channels() for name in self._trace_names(channel)]
        remains = any(map(_OUR_TRACE.fullmatch, names))
        inherited = bool(self.loans) or self.loans.inherit(remains)
        if inherited or remains:
            self._switch_rf_off()
            self._remove_our_traces()
            refused = self.loans.repay(rf_too=False)
            done = "What it had changed is put back."
            unknown = "What else it changed is not known here: check each channel's sweep, power and trigger."
            self.tell(" ".join(["An earlier run was cut short.", done if inherited else unknown, *refused]))
        self._tidied = True

    def _remove_our_traces(self) -> None:
        """With the channels that were made for them. They are known by their names."""
        unfinished = (self.loans.unfinished_channel, self.channel)
        self.loans.note_traces(exist=False)
        for channel in self._channels():
            names = self._trace_names(channel)
            ours = [name for name in names if _OUR_TRACE.fullmatch(name)]
            is_operators = any(map(_GUEST_TRACE.fullmatch, ours))
            if ours and not is_operators and (ours == names or channel in unfinished):
                self._delete_channel(channel, names)
            elif ours:
                self.scpi.command(*(f"CALC{channel}:PAR:DEL '{name}'" for name in ours))
        self.channel = 0

    def _restore(self) -> list[str]:
        self._clear()
        if RF in self.loans:
            self._switch_rf_off()
        self._remove_our_traces()
        return self.loans.repay(rf_too=not self._rf_stays_off)

    def _require_same_gains(self) -> None:
        """With a smaller offset, the same power at the port would take more from the source."""
        if not self.adopted:
            return
        gains = [self.set_up.booster_gains(self.channel), self.set_up.slopes(self.channel)]
        if self._gains not in (None, gains):
            raise InstrumentError(
                f"{self.scpi.link.name}: since the run began, channel {self.adopted}'s power offset or slope has "
                "changed. Set it back on the analyzer."
            )
        self._gains = gains

    def _require_adopted_channel(self, in_use: list[int]) -> None:
        if self.adopted and self.adopted not in in_use:
            raise InputError(
                f"vna.channel: the analyzer has no channel {self.adopted}, only {', '.join(map(str, in_use))}. "
                "Name one of those, or recall your set-up on the analyzer."
            )

    def _require_within_band(self, channel: int, sweep: Sweep) -> None:
        """The analyzer does not know where a head's band ends, and would return noise beyond it."""
        if self._built is None and self.set_up.converts(channel):
            ranges, wanted = self.set_up.ranges(channel), sweep.frequency
            low, high = min(part.start for part in ranges), max(part.stop for part in ranges)
            if wanted[0] < low * (1 - 1e-9) or wanted[-1] > high * (1 + 1e-9):
                raise InputError(
                    f"sweep: channel {channel} covers {show(low, 'Hz')} to {show(high, 'Hz')} through frequency "
                    "converters. Keep the sweep within that, or widen the channel's."
                )

    def _check_limits(self, sweep: Sweep) -> None:
        limits, frequency = self.limits(), sweep.frequency
        if limits.ports and max(self.ports) > limits.ports:
            raise InputError(f"vna.ports: the analyzer has {limits.ports} ports. Name only those.")
        if limits.points and len(frequency) > limits.points:
            raise InputError(f"sweep: the analyzer takes at most {limits.points} points. Use fewer.")
        # With converters or a low-frequency extension, a channel reaches beyond the analyzer's own range.
        if self.adopted or not limits.lowest or not limits.highest:
            return
        if not limits.lowest <= frequency[0] <= frequency[-1] <= limits.highest:
            raise InputError(
                f"sweep: the analyzer covers {show(limits.lowest, 'Hz')} to {show(limits.highest, 'Hz')}. Keep "
                "the sweep within that, or, for frequency converters, name their channel as vna.channel."
            )

    def _set_sweep(self, sweep: Sweep) -> None:
        sense = f"SENS{self.channel}"
        if sweep.type == "segmented":
            self._set_segments(sweep)
        else:
            # The type comes before a plain range.
            (whole,) = sweep.ranges
            self.change(f"{sense}:SWE:TYPE {SWEEP_TYPES[sweep.type]}")
            self.change(
                f"{sense}:FREQ:STAR {whole.start!r}",
                f"{sense}:FREQ:STOP {whole.stop!r}",
                f"{sense}:SWE:POIN {whole.points}",
            )
            if self.guest:
                # The range is put back while it is a plain one.
                self.loans.owe("plain range", f"{sense}:SWE:TYPE LIN", query=f"{sense}:SWE:TYPE?")
        self.change(
            f"{sense}:BWID {sweep.if_bandwidth!r}",
            f"{sense}:AVER:COUN {sweep.averages}",
            f"{sense}:AVER {'ON' if sweep.averages > 1 else 'OFF'}",
            self._sweep_count_command(sweep.averages),
        )

    def _set_segments(self, sweep: Sweep) -> None:
        """The type comes after the segments: without any it falls back to linear."""
        sense = f"SENS{self.channel}"
        if not (self.adopted and _same_ranges(self.set_up.segments(self.channel), sweep.ranges)):
            if self.guest:
                if "segments" not in self.loans and self.scpi.number(f"{sense}:SEGM:COUN?"):
                    raise InputError(
                        f"sweep.segments: channel {self.channel} has other segments, which would be lost. Enter "
                        "these there, or delete its table."
                    )
                self.borrow(f"{sense}:SWE:TYPE")
                self.loans.owe("segments", f"{sense}:SEGM:DEL:ALL", query=f"{sense}:SEGM:COUN?")
            self.scpi.command(f"{sense}:SEGM:DEL:ALL")
            for number, part in enumerate(sweep.ranges, 1):
                self.scpi.command(*self._segment_commands(f"{sense}:SEGM{number}", part, sweep))
        self.change(f"{sense}:SWE:TYPE SEGM")

    def _read_back(self, sweep: Sweep, path: dict[str, str]) -> Stimulus:
        name, powers = self.scpi.link.name, self.set_up.powers(self.channel)
        stimulus = Stimulus(
            frequency=self._read_frequency(),
            if_bandwidth=self.scpi.number(f"SENS{self.channel}:BWID?"),
            power=max(powers),
            averages=self.set_up.averages(self.channel),
        )
        if not len(stimulus.frequency) or not np.isfinite(stimulus.frequency).all():
            raise InstrumentError(f"{name} returned no usable frequency axis. Run vnalab doctor.")
        if not same_grid(sweep.frequency, stimulus.frequency):
            difference = describe_difference(stimulus.frequency, "the bench file", sweep.frequency)
            raise InstrumentError(f"{name} {difference}. Choose a sweep that the analyzer can make.")
        wanted = for_each_port(sweep.power, len(powers))
        if np.abs(np.subtract(powers, wanted)).max() > POWER_TOLERANCE or stimulus.averages != sweep.averages:
            raise InstrumentError(
                f"{name} set {describe_power(powers)} and {stimulus.averages} averages, not "
                f"{describe_power(wanted)} and {sweep.averages}. Choose values that the analyzer can make."
            )
        slopes = self.set_up.slopes(self.channel)
        require_within(self._max_power, powers, slopes, stimulus.frequency[-1])
        if self._built and (change := describe_path_change(self._built.path, path)):
            raise InstrumentError(f"{name}: since the run began, {change}. Set it back on the analyzer.")
        slope = max(slopes, key=abs)
        return replace(stimulus, powers=powers, slope=slope, path=path, no_switch_terms=self.no_switch_terms)

    def _survey(self, ours: dict[Setting, str], stimulus: Stimulus, before: tuple[float, ...]) -> None:
        """Says once, before the first sweep, where we depart from what the operator has set."""
        if self._surveyed:
            return
        if self.adopted is None:
            for channel in self._others:
                self._survey_channel(channel, ours, stimulus)
        elif (np.subtract(stimulus.powers, before) > POWER_TOLERANCE).any():
            self.tell(
                f"sweep.power is {describe_power(stimulus.powers)}, where channel {self.adopted} has only "
                f"{describe_power(before)}. To keep the channel's, leave the key out."
            )
        elif (np.subtract(before, stimulus.powers) > POWER_TOLERANCE).any() and self.set_up.converts(
            self.channel
        ):
            self.tell(
                f"sweep.power is {describe_power(stimulus.powers)}, but channel {self.adopted} drives its converters "
                f"with {describe_power(before)}. With less they may give no signal: leave the key out."
            )
        self._surveyed = True

    def _survey_channel(self, channel: int, ours: dict[Setting, str], stimulus: Stimulus) -> None:
        try:
            left = self.set_up.left_behind(channel, ours, stimulus.powers)
            gains = self.set_up.booster_gains(channel)
        except Rejected as error:
            self.tell(f"No setting of channel {channel} carries over, and they could not be read: {error}")
            return
        remedy = f"To work from that channel, add channel = {channel} under [vna]."
        if left:
            self.tell(f"These settings of channel {channel} do not carry over: {'; '.join(left)}. {remedy}")
        # The amplifier that an offset stands for is still in the cable.
        boosted = [power + max(gain, 0) for power, gain in zip(stimulus.powers, gains, strict=True)]
        try:
            require_within(self._max_power, boosted, self.set_up.slopes(self.channel), stimulus.frequency[-1])
        except InputError as error:
            raise InputError(
                f"{error} That is with the gain that channel {channel} has as its power offset. {remedy}"
            ) from None

    def _abort_commands(self) -> list[str]:
        return []

    def _require_free_to_sweep(self) -> None:
        return

    @abstractmethod
    def limits(self) -> Limits: ...

    @abstractmethod
    def _hold(self, channels: list[int]) -> None:
        """Stops these channels, and lets the analyzer take our triggers."""

    @abstractmethod
    def _channels(self) -> list[int]: ...

    @abstractmethod
    def _trace_names(self, channel: int) -> list[str]: ...

    @abstractmethod
    def _create_channel(self) -> None:
        """It is held, and has `traces`."""

    @abstractmethod
    def _delete_channel(self, channel: int, trace_names: list[str]) -> None: ...

    @abstractmethod
    def _make_raw(self) -> None:
        """Switches off whatever would alter the waves."""

    @abstractmethod
    def _sweep_count_command(self, sweeps: int) -> str: ...

    @abstractmethod
    def _segment_commands(self, segment: str, part: Segment, sweep: Sweep) -> list[str]: ...

    @abstractmethod
    def _read_frequency(self) -> Real: ...


def _same_ranges(first: list[Segment], second: tuple[Segment, ...]) -> bool:
    return [dict(part) for part in first] == [dict(part) for part in second]
