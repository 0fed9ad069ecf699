"""The bench file's [test_set]: a switch matrix, and the route that each path takes through it."""

from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from vnalab.errors import InputError
from vnalab.files.quantities import Duration
from vnalab.files.tables import Table
from vnalab.rf.paths import Routes, paths_of
from vnalab.rf.waves import MAX_PORTS

_NEEDS = {"keysight-mult": ("model", "ports"), "rs-matrix": (), "scpi-matrix": ("resource", "ports")}


class MatrixSettings(Table):
    """`ports` has a table for each logical port: by analyzer port, the label or command that joins the two."""

    driver: Literal["keysight-mult", "rs-matrix", "scpi-matrix"]
    ports: Annotated[tuple[dict[int, str], ...], Field(max_length=MAX_PORTS)] = ()
    couplers: Literal["analyzer", "test-ports"] = "analyzer"
    model: str | None = None
    address: Annotated[int, Field(ge=0, strict=True)] = 0
    resource: str | None = None
    reset: str | None = None
    settling_time: Annotated[Duration, Field(ge=0, le=60)] = 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if missing := [key for key in _NEEDS[self.driver] if not getattr(self, key)]:
            raise ValueError(f"driver {self.driver} needs {missing[0]}. Add it")
        if self.driver == "rs-matrix" and self.ports:
            raise ValueError(
                "the analyzer switches this matrix itself. List its test ports in vna.ports instead"
            )
        if self.couplers == "test-ports" and self.driver != "scpi-matrix":
            raise ValueError(f"driver {self.driver} switches whole analyzer ports. Remove couplers")
        quoted = self.driver == "keysight-mult"
        for text in (
            self.model or "",
            self.reset or "",
            *(text for port in self.ports for text in port.values()),
        ):
            if not (text.isascii() and text.isprintable()) or (quoted and set(text) & set("'\",;")):
                raise ValueError(f"{text!r} cannot be sent to the test set. Use one line of plain ASCII")
        return self

    def routes(self, analyzer_ports: tuple[int, ...]) -> Routes | None:
        """The analyzer port at each end of each path; None with couplers at the test ports."""
        if self.driver == "rs-matrix":
            # The firmware's choice is taken to be this. If it is not, the standards contradict each other.
            return tuple((1, 2) if one < other else (2, 1) for one, other in combinations(analyzer_ports, 2))
        if len(analyzer_ports) != 2 or len(self.ports) < 2:
            raise InputError(
                "test_set: a matrix joins two analyzer ports to two or more test ports. Check both lists."
            )
        first, second = analyzer_ports
        if self.couplers == "test-ports":
            if any(set(port) != {first, second} for port in self.ports):
                raise InputError(
                    f"test_set.ports: each needs a command for the source ({first}) and the receivers ({second})."
                )
            return None
        routes = []
        for one, other in paths_of(len(self.ports)):
            possible = [
                (p, q)
                for p, q in ((first, second), (second, first))
                if p in self.ports[one] and q in self.ports[other]
            ]
            if not possible:
                raise InputError(
                    f"test_set.ports: ports {one + 1} and {other + 1} cannot be joined to the analyzer together, so "
                    "their transmission cannot be measured. Rewire the matrix, or leave a port out."
                )
            routes.append(possible[0])
        return tuple(routes)
