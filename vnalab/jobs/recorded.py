"""Jobs from recorded measurements: a job file, or the same tables with Networks in place of files."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import skrf

from vnalab.errors import InputError, located
from vnalab.files import Folder
from vnalab.jobs.job import Job
from vnalab.jobs.recipe import choose_recipe
from vnalab.kits.kit import Kit
from vnalab.rf.arrays import Complex, Real, two_port
from vnalab.rf.grid import describe_difference, same_grid
from vnalab.rf.touchstone import check_sweep, read_touchstone
from vnalab.rf.waves import Waves
from vnalab.solvers.methods import method_named

PORTS = 2


def recorded_job(recorded: Kit, method: str | None = None, kit: Kit | None = None) -> Job:
    """`method` and `kit` replace the job's own; measurements are matched to the kit's standards by name."""
    method = method or recorded.method
    if method is None:
        raise InputError(f'{recorded.origin}: method is missing. Add one, such as method = "srm".')
    with located(recorded.origin if method == recorded.method else ""):
        method_named(method)
    measured = {
        name: item for name, item in recorded.standards.items() if item.table.get("measured") is not None
    }
    with located(recorded.origin if kit else ""):
        recipe = choose_recipe(kit or recorded, method, measured)
    reader = _Reader(recorded.folder)
    with located(recorded.origin):
        raw = {}
        for role in recipe.roles:
            standard = measured[recipe.standards[role.name].name]
            with located(f"standards.{standard.name}.measured"):
                port = recipe.standards[role.name].port
                if standard.port not in (None, port):
                    raise InputError(
                        f"it holds port {standard.port} only, and the method needs another. Measure it again."
                    )
                raw[standard.name] = reader.measurement(
                    standard.table["measured"], port, role.transmits or role.leaks
                )
        with located("switch_terms"):
            switch_terms = reader.switch_terms(recorded.switch_terms)
    waves = {
        name: Waves.from_ratios(reader.frequency, b, switch_terms)
        if a is None
        else Waves(reader.frequency, a, b)
        for name, (a, b) in raw.items()
    }
    provenance = {"source": recorded.origin, "sha256": fingerprints(recorded) | fingerprints(recipe.kit)}
    return Job(recipe, waves, switch_terms, provenance | ({"kit": kit.origin} if kit else {}))


def fingerprints(kit: Kit) -> dict[str, str]:
    files = {Path(kit.origin).name: kit.content} if kit.content else {}
    return {
        name: hashlib.sha256(content).hexdigest() for name, content in (files | kit.folder.contents).items()
    }


class _Reader:
    """Reads raw files, and holds them all to the frequency grid of the first."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._first = ""
        self.frequency: Real = np.empty(0)

    def measurement(self, written: Any, port: int | None, transmits: bool) -> tuple[Complex | None, Complex]:
        """The a waves, if they were recorded, and the b waves or ratios."""
        if isinstance(written, Mapping):
            by_wave = {str(key).lower(): value for key, value in written.items()}
            if set(by_wave) != {"a", "b"}:
                raise InputError('raw waves are written { a = "a.s2p", b = "b.s2p" }.')
            return self._whole(by_wave["a"]), self._whole(by_wave["b"])
        if isinstance(written, list | tuple):
            if transmits:
                raise InputError("its transmission is needed. Give one two-port file, not one file per port.")
            if len(written) != PORTS:
                raise InputError(
                    f"the list has {len(written)} file(s). Give one for each of the {PORTS} ports."
                )
            first, second = (self._reflection(source, n) for n, source in enumerate(written, 1))
            return None, two_port(first, 0, 0, second)
        if port is None:
            return None, self._whole(written)
        s = self._read(written)[1]
        if s.shape[-1] == 1:
            return None, two_port(s[:, 0, 0] * (port == 1), 0, 0, s[:, 0, 0] * (port == 2))
        return None, self._whole(written)

    def switch_terms(self, written: Any) -> Complex | None:
        if written is None:
            return None
        if not isinstance(written, list | tuple):
            terms = self._whole(written)
            if not terms[:, 1, 0].any() and terms[:, 0, 0].any():
                raise InputError(
                    "the terms are in S11 and S22. Put the forward one in S21 and the reverse in S12."
                )
            return two_port(0, terms[:, 0, 1], terms[:, 1, 0], 0)
        sweeps = [self._read(source)[1] for source in written]
        if [s.shape[-1] for s in sweeps] != [1, 1]:
            raise InputError('give one two-port file, or two one-port files: ["forward.s1p", "reverse.s1p"].')
        return two_port(0, sweeps[1][:, 0, 0], sweeps[0][:, 0, 0], 0)

    def _reflection(self, source: Any, port: int) -> Complex:
        s = self._read(source)[1]
        index = port - 1 if s.shape[-1] > 1 else 0
        return s[:, index, index]

    def _whole(self, source: Any) -> Complex:
        name, s = self._read(source)
        if s.shape[-1] != PORTS:
            remedy = "Give a two-port file, or for a load a list with one file per port."
            raise InputError(f"{name} has {s.shape[-1]} port(s), not {PORTS}. {remedy}")
        return s

    def _read(self, source: Any) -> tuple[str, Complex]:
        if isinstance(source, str):
            name, data = source, read_touchstone(self._folder.path(source), self._folder.read(source))
        elif isinstance(source, skrf.Network):
            name, data = f"network {source.name or 'without a name'}", source
            check_sweep(data.f, data.s)
        else:
            raise InputError(f"expected a file name in quotes, not {source!r:.60}.")
        if not self._first:
            self._first, self.frequency = name, data.f
        elif not same_grid(self.frequency, data.f):
            raise InputError(
                f"the frequency grids differ: {name} {describe_difference(data.f, self._first, self.frequency)}. "
                "Raw data is never interpolated: measure all standards with the same sweep."
            )
        return name, data.s
