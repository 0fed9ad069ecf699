"""Writing error terms into an analyzer. The makers name a term's two ports in opposite orders."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from vnalab.drivers.analyzer import ScpiAnalyzer
from vnalab.errors import InputError
from vnalab.rf.arrays import Complex
from vnalab.rf.error_boxes import RatioTerms

_FIELDS = ("leakage", "match", "tracking")


class ScpiCalSets(ABC):
    """Names reach here only as letters, digits and underscores."""

    def __init__(self, analyzer: ScpiAnalyzer) -> None:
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
        names = {(i, j): f"vnalab{analyzer.channel}_s{i}_{j}" for i in ports for j in ports}
        self._scpi.command(*(self._define(name, *pair) for pair, name in names.items()))
        analyzer.run_sweep()
        traces = np.array([analyzer.read_trace(name, analyzer.points) for name in names.values()])
        return traces.T.reshape(-1, len(ports), len(ports))

    def delete(self, name: str) -> None:
        self._analyzer.fresh_channel()  # A set that is in use cannot be deleted.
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
    def _define(self, name: str, receiver: int, source: int) -> str: ...

    @abstractmethod
    def _delete_command(self, name: str) -> str: ...


class PnaCalSets(ScpiCalSets):
    def exists(self, name: str) -> bool:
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

    def _define(self, name: str, receiver: int, source: int) -> str:
        separator = "_" if max(receiver, source) > 9 else ""
        return f"CALC{self._analyzer.channel}:PAR:DEF:EXT '{name}','S{receiver}{separator}{source}'"

    def _delete_command(self, name: str) -> str:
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
        self._scpi.command(f"{collect}:METH:DEF '{name}',TOSM,{ports}", f"{collect}:SAVE:SEL:DEF")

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

    def _define(self, name: str, receiver: int, source: int) -> str:
        width = len(str(max(receiver, source)))
        return f"CALC{self._analyzer.channel}:PAR:SDEF '{name}','S{receiver:0{width}d}{source:0{width}d}'"

    def _delete_command(self, name: str) -> str:
        return f"MMEM:DEL:CORR '{name}.cal'"
