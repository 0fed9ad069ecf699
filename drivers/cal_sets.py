"""Writing error terms into an analyzer. The makers name a term's two ports in opposite orders."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from vnalab.errors import InputError, InstrumentError
from vnalab.rf.arrays import Complex
from vnalab.rf.error_boxes import RatioTerms

if TYPE_CHECKING:
    from vnalab.drivers.pna import Pna
    from vnalab.drivers.zva import Zva

_FIELDS = ("leakage", "match", "tracking")
_KEPT = "vnalab_kept.cal"


class ScpiCalSets(ABC):
    """Names reach here only as letters, digits and underscores."""

    def __init__(self, analyzer: "Pna | Zva") -> None:
        self.caveat = ""
        self._analyzer, self._scpi = analyzer, analyzer.scpi

    def write(self, name: str, terms: RatioTerms) -> None:
        self._analyzer.fresh_channel()
        self._create(name, terms)
        for field, row, column, address in self._addresses():
            self._scpi.write_complexes(
                f"{self._term_header()} {address}", getattr(terms, field)[:, row, column]
            )
        self._save(name)

    def read(self) -> RatioTerms:
        size = len(self._analyzer.ports)
        terms = {field: np.zeros((self._analyzer.points, size, size), complex) for field in _FIELDS}
        for field, row, column, address in self._addresses():
            query = f"{self._term_header()}? {address}"
            if len(values := self._scpi.complexes(query)) != self._analyzer.points:
                raise self._scpi.garbled(query, f"{len(values)} points")
            terms[field][:, row, column] = values
        return RatioTerms(**terms)

    def corrected_sweep(self) -> Complex:
        analyzer, ports = self._analyzer, self._analyzer.ports
        names = {(i, j): analyzer.trace_name(f"s{i}_{j}") for i in ports for j in ports}
        for pair, name in names.items():
            analyzer.define(name, self._parameter(*pair))
        analyzer.run_sweep()
        traces = np.array([analyzer.read_trace(name, analyzer.points) for name in names.values()])
        return traces.T.reshape(-1, len(ports), len(ports))

    def users(self, name: str) -> list[int]:
        channels = self._analyzer.other_channels()
        return [channel for channel in channels if self._set_of(channel).lower() == name.lower()]

    def path_of(self, channel: int) -> dict[str, str]:
        settings = self._analyzer.set_up.read(channel)
        return {setting.words: value for setting, value in settings.items() if setting.in_path}

    def attach(self, name: str, channel: int) -> None:
        state = f"SENS{channel}:CORR:STAT"
        was_corrected = bool(self._scpi.number(f"{state}?"))
        self._scpi.command(self._attach_command(name, channel), f"{state} {'ON' if was_corrected else 'OFF'}")
        if (
            bool(self._scpi.number(f"{state}?")) != was_corrected
            or self._set_of(channel).lower() != name.lower()
        ):
            raise InstrumentError(f"The analyzer does not correct channel {channel} with cal set '{name}'.")

    def delete(self, name: str) -> None:
        """Any channel that still uses the set loses its correction."""
        self._analyzer.fresh_channel()
        if self.exists(name):
            self._scpi.command(self._delete_command(name))

    def _addresses(self) -> Iterator[tuple[str, int, int, str]]:
        ports = list(enumerate(self._analyzer.ports))
        for field in _FIELDS:
            for row, receiver in ports:
                for column, source in ports:
                    if address := self._address(field, receiver, source):
                        yield field, row, column, address

    @abstractmethod
    def exists(self, name: str) -> bool: ...

    @abstractmethod
    def _create(self, name: str, terms: RatioTerms) -> None: ...

    @abstractmethod
    def _term_header(self) -> str: ...

    @abstractmethod
    def _address(self, field: str, receiver: int, source: int) -> str | None: ...

    @abstractmethod
    def _save(self, name: str) -> None: ...

    @abstractmethod
    def _parameter(self, receiver: int, source: int) -> str: ...

    @abstractmethod
    def _set_of(self, channel: int) -> str: ...

    @abstractmethod
    def _attach_command(self, name: str, channel: int) -> str: ...

    @abstractmethod
    def _delete_command(self, name: str) -> str: ...


class PnaCalSets(ScpiCalSets):
    def __init__(self, analyzer: "Pna") -> None:
        super().__init__(analyzer)
        self._pna = analyzer

    def exists(self, name: str) -> bool:
        if "cal set commands" not in self._pna.features:
            return name in self._scpi.strings(f"SENS{self._pna.channel}:CORR:CSET:CAT? NAME")
        return bool(self._scpi.number(f"CSET:EXIS? '{name}'"))

    def _create(self, name: str, terms: RatioTerms) -> None:
        self._scpi.command(f"SENS{self._analyzer.channel}:CORR:CSET:CRE '{name}'")

    def _term_header(self) -> str:
        return f"SENS{self._analyzer.channel}:CORR:CSET:DATA"

    def _address(self, field: str, receiver: int, source: int) -> str | None:
        names = ("EDIR", "ESRM", "ERFT") if receiver == source else ("EXTLK", "ELDM", "ETRT")
        return f"{names[_FIELDS.index(field)]},{receiver},{source}"

    def _save(self, name: str) -> None:
        correction = f"SENS{self._analyzer.channel}:CORR"
        self._scpi.command(
            f"{correction}:CSET:SAVE",
            f"{correction}:CSET:ACT '{name}',0",
            f"{correction} OFF",
            f"{correction} ON",
        )

    def _parameter(self, receiver: int, source: int) -> str:
        separator = "_" if max(receiver, source) > 9 else ""
        return f"S{receiver}{separator}{source}"

    def _set_of(self, channel: int) -> str:
        return (self._scpi.optional(f"SENS{channel}:CORR:CSET:ACT? NAME") or "").strip('"')

    def _attach_command(self, name: str, channel: int) -> str:
        return f"SENS{channel}:CORR:CSET:ACT '{name}',0"

    def _delete_command(self, name: str) -> str:
        if "cal set commands" not in self._pna.features:
            return f"SENS{self._pna.channel}:CORR:CSET:DEL '{name}'"
        return f"CSET:DEL '{name}'"


class ZvaCalSets(ScpiCalSets):
    """A named set is a file in the analyzer's calibration pool."""

    def exists(self, name: str) -> bool:
        previous = self._scpi.query("MMEM:CDIR?")
        if not previous.isascii() or previous.count("'") != 2:
            raise self._scpi.garbled("MMEM:CDIR?", previous)
        try:
            self._scpi.command("MMEM:CDIR DEF", "MMEM:CDIR '.\\Calibration\\Data'")
            return f"{name}.cal".lower() in map(str.lower, self._scpi.strings("MMEM:CAT?"))
        finally:
            self._scpi.command(f"MMEM:CDIR {previous}")

    def _create(self, name: str, terms: RatioTerms) -> None:
        if terms.leakage[:, ~np.eye(terms.ports, dtype=bool)].any():
            raise InputError(
                "This analyzer has no isolation term. Solve again without the isolation standard."
            )
        collect, ports = (
            f"SENS{self._analyzer.channel}:CORR:COLL",
            ",".join(map(str, sorted(self._analyzer.ports))),
        )
        # Otherwise a data byte that looks like a line feed could end the message.
        if self._scpi.link.name.upper().startswith("GPIB"):
            self._analyzer.borrow("SYST:COMM:GPIB:RTER", "EOI")
        if self._analyzer.guest:
            self._keep_operators_calibration()
        self._scpi.command(f"{collect}:METH:DEF '{name}',TOSM,{ports}", f"{collect}:SAVE:SEL:DEF")

    def _keep_operators_calibration(self) -> None:
        """The new terms pass through the operator's own channel, where they replace what it had."""
        loans, channel = self._analyzer.loans, self._analyzer.channel
        if "calibration" in loans:
            return
        if linked := self._set_of(channel):
            if not (linked.isascii() and linked.isprintable()) or "'" in linked:
                raise InputError(
                    f"vna.channel: its cal group {linked!r:.60} could not be loaded again. Rename it."
                )
            loans.owe("calibration", self._attach_command(linked, channel))
        elif self._scpi.query(f"SENS{channel}:CORR:SST?").strip("' "):
            kept = f"{channel},'{_KEPT}'"
            self._scpi.command(f"MMEM:STOR:CORR {kept}")
            loans.owe(
                "calibration",
                f"MMEM:LOAD:CORR {kept}",
                f"MMEM:LOAD:CORR:RES {kept}",
                f"MMEM:DEL:CORR '{_KEPT}'",
            )
        else:
            loans.owe("calibration", f"SENS{channel}:CORR:COLL:DEL")

    def _set_of(self, channel: int) -> str:
        file = (self._scpi.optional(f"MMEM:LOAD:CORR? {channel}") or "").strip("'")
        return file[:-4] if file.lower().endswith(".cal") else file

    def _attach_command(self, name: str, channel: int) -> str:
        return f"MMEM:LOAD:CORR {channel},'{name}.cal'"

    def _term_header(self) -> str:
        return f"SENS{self._analyzer.channel}:CORR:CDAT"

    def _address(self, field: str, receiver: int, source: int) -> str | None:
        own = receiver == source
        name = (("DIRECTIVITY", "SRCMATCH", "REFLTRACK") if own else (None, "LOADMATCH", "TRANSTRACK"))[
            _FIELDS.index(field)
        ]
        return name and f"'{name}',{source},{0 if own else receiver}"

    def _save(self, name: str) -> None:
        channel = self._analyzer.channel
        self._scpi.command(f"MMEM:STOR:CORR {channel},'{name}.cal'")
        # Loading it into a new channel makes the read-back a test of the stored file.
        self._analyzer.fresh_channel()
        channel = self._analyzer.channel
        self._scpi.command(f"MMEM:LOAD:CORR {channel},'{name}.cal'", f"SENS{channel}:CORR:STAT ON")

    def _parameter(self, receiver: int, source: int) -> str:
        width = len(str(max(receiver, source)))
        return f"S{receiver:0{width}d}{source:0{width}d}"

    def _delete_command(self, name: str) -> str:
        return f"MMEM:DEL:CORR '{name}.cal'"
