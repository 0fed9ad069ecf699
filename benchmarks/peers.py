"""The same data as a vnalab job and as each peer's calibration.

Every case gives two makers. A maker prepares fresh objects and returns the call that is timed, so neither
side can answer from a cache. It also gives the largest error of our result on a non-reciprocal device.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import libvna.cal
import numpy as np
from skrf import calibration as skrf_cal

from tests.synthetic import Setup, job_for, trl_standards, two_port
from tests.synthetic_multiport import FIVE, THREE, MultiportSetup, placement
from vnalab.files.reading import Folder
from vnalab.jobs.recorded import recorded_job
from vnalab.kits.kit import Kit

Maker = Callable[[], Callable[[], Any]]
LINE_LENGTHS = [0.25e-3, 0.7e-3, 1.6e-3, 3.3e-3, 5e-3]


@dataclass
class Case:
    ours: Maker
    peers: dict[str, Maker]
    error: float


def fresh_solve(setup: Any, method: str, standards: dict[str, Any], **settings: Any) -> Maker:
    def make() -> Callable[[], Any]:
        tables = {"standards": standards, "switch_terms": setup.switch_terms, **settings}
        job = recorded_job(Kit(tables, Folder(Path()), ""), method)
        # The peers remove the switch terms while they are timed, so we do too.
        for waves in job._waves.values():
            waves.__dict__.pop("s", None)
        return job.solve

    return make


def case(setup: Any, ours: Maker, **peers: Maker) -> Case:
    return Case(ours, peers, setup.error(ours()()))


def sweep(points: int) -> Setup:
    return Setup(np.linspace(1e9, 110e9, points))


def scikit_rf(setup: Setup, name: str) -> Maker:
    line = setup.odd_line(reciprocal=name == "UnknownThru")
    loads = [setup.short, setup.match] if name == "LRM" else [setup.short, setup.open, setup.match]
    ideals = [line, *map(setup.pair, loads)]
    ideals = ideals[::-1] if name == "UnknownThru" else ideals
    measured = [setup.raw(ideal) for ideal in ideals]
    options = {"match_fit": "none"} if name == "LRRM" else {}
    kind = getattr(skrf_cal, name)
    return lambda: kind(measured=measured, ideals=ideals, switch_terms=setup.switch_terms, **options).run


def lumped(method: str, peer: str, points: int) -> Case:
    setup = sweep(points)
    ours = fresh_solve(setup, method, job_for(setup, method)[0])
    return case(setup, ours, **{f"scikit-rf {peer}": scikit_rf(setup, peer)})


def multiline(points: int) -> Case:
    setup = sweep(points)
    standards = trl_standards(setup, LINE_LENGTHS)
    reflect, *lines = (table["measured"] for table in standards.values())
    lengths, common = [0, *LINE_LENGTHS], {"er_est": 5, "switch_terms": setup.switch_terms}
    peers = {
        "scikit-rf NIST": lambda: (
            skrf_cal.NISTMultilineTRL([lines[0], reflect, *lines[1:]], [-1], lengths, **common).run
        ),
        "scikit-rf TUG": lambda: (
            skrf_cal.TUGMultilineTRL(lines, lengths, reflect_meas=[reflect], reflect_est=[-1], **common).run
        ),
    }
    return case(setup, fresh_solve(setup, "multiline-trl", standards, eps_eff=5), **peers)


def libvna_solver(kind: Any, frequency: Any, pairs: list[tuple[Any, Any]]) -> Maker:
    """`pairs` holds each standard's switch-corrected raw data and its definition.

    The standards are ideal, because libvna is several times slower with tabulated ones.
    """

    def make() -> Callable[[], Any]:
        ports = pairs[0][0].shape[-1]
        solver = libvna.cal.Solver(libvna.cal.Calset(), kind, ports, ports, frequency)
        for raw, s in pairs:
            solver.add_mapped_matrix(raw, s[0].tolist())
        return solver.solve

    return make


def solt(points: int) -> Case:
    setup = sweep(points)
    ideal = {"thru": (0, 1, 1, 0), "short": (-1, 0, 0, -1), "open": (1, 0, 0, 1), "match": (0, 0, 0, 0)}
    known = {name: two_port(setup.f, *s) for name, s in ideal.items()}
    pairs = [(setup.switch_corrected(s).s, s.s) for s in known.values()]
    ours = fresh_solve(setup, "solt", {name: setup.standard(s, definition=s) for name, s in known.items()})
    return case(setup, ours, libvna=libvna_solver(libvna.cal.CalType.T8, setup.f, pairs))


def full_leaky(points: int) -> Case:
    setup = MultiportSetup([[1, 2, 3, 4]], points=points)
    flush = {name: placement(*layout, thru={"type": "line"}) for name, layout in FIVE.layouts.items()}
    pairs = [(setup.switch_corrected(s), s) for s in map(setup.truth, flush.values())]
    ours = fresh_solve(setup, "full-leaky", setup.standards(flush))
    return case(setup, ours, libvna=libvna_solver(libvna.cal.CalType.T16, setup.f, pairs))


def half_leaky(points: int) -> Case:
    setup = MultiportSetup([[1, 2], [3, 4]], points=points)
    rows, columns = np.nonzero(np.tile(np.kron(np.eye(2), np.ones((2, 2))), (2, 2)))
    blocks = []
    for s in map(setup.truth, THREE.values()):
        identity = np.broadcast_to(np.eye(4), s.shape)
        left = np.concatenate([identity, -s], axis=2)[:, :, None, rows]
        right = np.concatenate([setup.switch_corrected(s), identity], axis=1).mT[:, None, :, columns]
        blocks.append((left * right).reshape(points, 16, -1))
    system = np.concatenate(blocks, axis=1)
    peers = {"batched SVD": lambda: lambda: np.linalg.svd(system, full_matrices=False)}
    return case(setup, fresh_solve(setup, "half-leaky", setup.standards(THREE)), **peers)


def applying(points: int) -> Case:
    setup = sweep(points)
    ours, raw = setup.solve("lrm"), setup.raw(setup.device)
    theirs = scikit_rf(setup, "LRM")().__self__
    theirs.run()
    return Case(
        lambda: lambda: ours.apply(raw),
        {"scikit-rf": lambda: lambda: theirs.apply_cal(raw)},
        setup.error(ours),
    )
