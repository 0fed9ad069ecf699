"""How much of a multiport error model some placements determine, and which are enough."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from vnalab.rf.arrays import Complex, Real
from vnalab.solvers.leaky import LeakModel
from vnalab.solvers.per_path import PathModel

Model = LeakModel | PathModel

WELL_CONDITIONED = 100.0

# Relative to the largest eigenvalue of the normal matrix, so the square of a singular value's.
_NOTHING = 1e-11
_SEARCH_EFFORT = 2e9
_MOST_SUGGESTED = 6


@dataclass(frozen=True)
class Determination:
    """`conditioning` is the ratio of the largest singular value to the smallest needed, at the worst frequency."""

    rank: int
    unknowns: int
    conditioning: float

    @property
    def complete(self) -> bool:
        return self.rank >= self.unknowns

    def __str__(self) -> str:
        conditioning = f", conditioning {self.conditioning:.3g}" if self.complete else ""
        return f"{self.rank} of {self.unknowns} unknowns determined{conditioning}"


@dataclass(frozen=True)
class Plan:
    """If `exhaustive`, no shorter sequence is well conditioned. Otherwise none was found."""

    standards: tuple[str, ...]
    determination: Determination
    exhaustive: bool


def spot_frequencies(frequency: Real, count: int = 7) -> Real:
    return np.take(frequency, np.unique(np.linspace(0, len(frequency) - 1, count).round().astype(int)))


def determine(model: Model, known: Sequence[Complex]) -> Determination:
    return _judge(model, np.sum([model.information(s) for s in known], axis=0))


def _judge(model: Model, information: Complex) -> Determination:
    strengths = np.linalg.eigvalsh(information)
    rank = int((strengths > _NOTHING * strengths[:, -1:]).sum(axis=1).max())
    worst = (strengths[:, 1] / np.maximum(strengths[:, -1], 1e-300)).min()
    return Determination(min(rank, model.unknowns), model.unknowns, float(max(worst, 1e-32) ** -0.5))


def _volume(information: Complex) -> float:
    """Grows by a large step with the rank, and within one rank with the conditioning."""
    return float(np.linalg.slogdet(information + 1e-6 * np.eye(len(information)))[1])


def shortest_sequence(model: Model, candidates: Mapping[str, Complex]) -> Plan:
    """A beam search, which is exhaustive while it is affordable. Of equals, those listed first win.

    If no sequence is well conditioned, the plan holds all the candidates.
    """
    names = list(candidates)
    informations = np.array([model.information(s) for s in candidates.values()])
    middle = informations[:, informations.shape[1] // 2]
    everything = _judge(model, informations.sum(axis=0))
    width = int(np.clip(_SEARCH_EFFORT / (len(names) * model.unknowns**3), 4, 500))
    beam: list[tuple[int, ...]] = [()]
    exhaustive = True
    for length in range(1, len(names) + 1 if everything.complete else 0):
        longer = {
            tuple(sorted({*chosen, index}))
            for chosen in beam
            for index in range(len(names))
            if index not in chosen
        }
        ranked = sorted(
            longer, key=lambda chosen: (-round(_volume(middle[list(chosen)].sum(axis=0)), 6), chosen)
        )
        beam, good, ran_out = ranked[:width], [], False
        for chosen in beam:
            if ran_out := not _judge(model, middle[None, list(chosen)].sum(axis=1)).complete:
                break
            result = _judge(model, informations[list(chosen)].sum(axis=0))
            if result.conditioning <= WELL_CONDITIONED:
                good.append((round(result.conditioning, 6), chosen, result))
        if good:
            _, chosen, result = min(good, key=lambda entry: entry[:2])
            return Plan(tuple(names[index] for index in chosen), result, exhaustive)
        exhaustive &= len(ranked) == comb(len(names), length) and (len(ranked) <= width or ran_out)
    return Plan(tuple(names), everything, False)


def what_to_add(model: Model, known: Sequence[Complex]) -> list[str]:
    """Ideal placements that would determine more of the model, in words, the most useful first."""
    information = np.sum([model.information(s[len(s) // 2]) for s in known], axis=0)
    if model.unknowns > 300:
        return ["thrus between more of the ports, and further loads"]
    offered = {words: model.information(s) for words, s in _ideal_placements(model.ports).items()}
    added: list[str] = []
    while len(added) < _MOST_SUGGESTED and not _judge(model, information[None]).complete:
        added.append(max(offered, key=lambda words: _volume(information + offered[words])))
        information = information + offered.pop(added[-1])
    return added if _judge(model, information[None]).complete else [*added, "and more"]


def _ideal_placements(ports: int) -> dict[str, Complex]:
    loads = {"loads": 0j, "shorts": -1 + 0j, "opens": 1 + 0j}
    found = {f"{name} on every port": value * np.eye(ports) for name, value in loads.items()}
    for first, second in combinations(range(ports), 2):
        for name, value in loads.items():
            s = value * np.eye(ports)
            s[np.ix_([first, second], [first, second])] = [[0, 0.9 - 0.3j], [0.9 - 0.3j, 0]]
            found[f"a thru {first + 1}-{second + 1}" + f" with {name} on the other ports" * (ports > 2)] = s
    for port in range(ports):
        found[f"a short on port {port + 1} with loads elsewhere"] = -np.diag(np.eye(ports)[port] + 0j)
    return found
