"""What the formats have in common: blocks of rows, each at some values of the swept variables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vnalab.errors import InputError
from vnalab.rf.arrays import Complex, Real
from vnalab.rf.waves import MAX_PORTS

FREQUENCY = "freq"
# How a comment begins that says what was not carried over.
LEFT_OUT = "Left out"
MAX_BLOCKS = 100_000
MAX_COLUMNS = 20_000

Variables = dict[str, float | str]

_ENTRY = re.compile(
    r"(.+?)[\[(] *(\d{1,4}) *, *(\d{1,4}) *[\])]|([SsYyZz])([1-9])([1-9])|([Ss])(\d\d?)_(\d\d?)"
)


@dataclass(frozen=True, eq=False)
class Block:
    """`axis` names the variable that runs along the rows, and `rows` has its values.

    A column is real or complex, [row] or [row, port, port]. `z0` is one number, or [row, port].
    """

    variables: Variables
    axis: str
    rows: Real
    columns: dict[str, Any]
    z0: Any = 50.0


@dataclass(frozen=True, eq=False)
class Dataset:
    """`declared` has an MDM's words for each name, such as its mode and nodes, and `values` its free texts."""

    blocks: list[Block]
    comments: tuple[str, ...] = ()
    declared: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    values: Mapping[str, str] = field(default_factory=dict)
    waves: str = "power"


def plain_name(name: str) -> str:
    """Every tool spells frequency its own way."""
    return FREQUENCY if name.lower() in ("f", "freq", "frequency") else name


def assembled(variables: Variables, axis: str, rows: Real, named: Mapping[str, Any], z0: Any = 50.0) -> Block:
    """With entries such as S[2,1] gathered into matrices, where none is missing."""
    columns: dict[str, Any] = {}
    matrices: dict[str, dict[tuple[int, int], str]] = {}
    impedances = {}
    for name, values in named.items():
        if port := re.fullmatch(r"(?i)portz[\[(](\d{1,4})[\])]", name):
            impedances[int(port[1])] = values
        elif (entry := entry_of(name)) and np.iscomplexobj(values):
            if entry[1:] in matrices.setdefault(entry[0], {}):
                raise InputError(f"holds {name} twice. Keep one.")
            matrices[entry[0]][entry[1:]] = name
        else:
            columns[name] = values if np.any(np.imag(values)) or name.upper() == "S" else values.real
    for matrix, names in matrices.items():
        if (ports := max(map(max, names))) > MAX_PORTS:
            raise InputError(
                f"has {ports} ports, and the limit is {MAX_PORTS}. Save only the ports that you need."
            )
        if len(names) == ports**2 and min(map(min, names)) == 1:
            entries = [named[names[place]] for place in sorted(names)]
            columns[matrix] = np.stack(entries, axis=-1).reshape(-1, ports, ports)
        else:
            columns |= {f"{matrix}[{i},{j}]": named[name] for (i, j), name in names.items()}
    if impedances:
        if sorted(impedances) != list(range(1, len(impedances) + 1)):
            raise InputError("states the impedances of some of its ports only. Save it again with all.")
        z0 = np.stack([impedances[port] for port in sorted(impedances)], axis=-1)
    if plain_name(axis) == FREQUENCY:
        # Beside the frequency, a variable that is spelt like it is something else, such as a number of fingers.
        variables = {"F_var" if name == FREQUENCY else name: value for name, value in variables.items()}
    return Block(variables, plain_name(axis), rows, columns, z0)


def with_traces_marked(block: Block) -> Block:
    """Formats write real numbers as pairs, so a trace without phase must lose its parameter's name."""
    columns = {}
    for name, values in block.columns.items():
        is_trace = (
            not np.iscomplexobj(values) and values.ndim == 1 and (entry_of(name) or name.upper() == "S")
        )
        columns["no_phase_" + re.sub(r"\W+", "_", name).strip("_") if is_trace else name] = values
    return replace(block, columns=columns)


def entry_of(name: str) -> tuple[str, int, int] | None:
    """The matrix, row and column that a name such as S[2,1], S_raw(2,1) or S21 stands for."""
    if not (found := _ENTRY.fullmatch(name)):
        return None
    matrix, row, column = (part for part in found.groups() if part is not None)
    return matrix.upper() if matrix in ("s", "y", "z") else matrix, int(row), int(column)


def as_entries(block: Block, brackets: str = "[]") -> dict[str, Any]:
    """The columns with each matrix taken apart, row by row."""
    named = {}
    for name, values in block.columns.items():
        if values.ndim == 1:
            named[name] = values
            continue
        for i, j in np.ndindex(values.shape[1:]):
            named[f"{name}{brackets[0]}{i + 1},{j + 1}{brackets[1]}"] = values[:, i, j]
    return named


def port_impedances(block: Block) -> dict[str, Complex]:
    ports = max((values.shape[-1] for values in block.columns.values() if values.ndim == 3), default=0)
    if np.ndim(block.z0):
        ports = block.z0.shape[-1]
    elif not ports and block.z0 != 50:
        ports = 1
    impedances = np.broadcast_to(np.asarray(block.z0, complex), (len(block.rows), ports))
    return {f"PortZ[{port + 1}]": impedances[:, port] for port in range(ports)}


def one_resistance(block: Block) -> float | None:
    """The reference, if all ports have the same real one throughout."""
    first = np.ravel(block.z0)[0]
    return float(first.real) if not first.imag and np.all(block.z0 == first) else None
