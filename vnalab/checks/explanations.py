"""Finding the one fault that best explains a misfit.

Each guess is undone in the data, by the amount that helps most, and the calibration is solved again. A guess
that takes the misfit away names the standard, the port and the size of the fault.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from vnalab.calibration.findings import Finding, Kind
from vnalab.checks.misfit import corrected_standards, misfits, score
from vnalab.errors import InputError
from vnalab.quantities import show
from vnalab.rf.arrays import Mask, Real, diagonal_matrix
from vnalab.rf.crosstalk import without_shunt
from vnalab.solvers.method import Method, Readings, Role, Solution
from vnalab.solvers.trials import as_measured, delayed, trial_of

_POINTS = {False: 24, True: 8}
_MOST_POINTS_FOR_WHOLE_SOLVES = 400
# The part of the misfit that a guess may leave, and how much worse than the best a guess may be and still be named.
_LEFT_OVER = 0.25
_ALMOST_AS_GOOD = 1.5
# Against a gross misfit anything is an improvement, so what is left must also be small by itself.
_EXPLAINED, _EXPLAINED_BY_SWAP = 30.0, 400.0
_SCALES: dict[Kind, float] = {"contact": 5.0, "placement": 25e-6, "cable": 25e-6}


@dataclass(frozen=True)
class _Guess:
    """`roles` are the standards that it affects, and `ports` how much at each port."""

    kind: Kind
    roles: tuple[str, ...]
    ports: tuple[int, ...]


def explain_by_small_fault(
    readings: Readings, roles: Sequence[Role], method: Method, usable: Mask
) -> list[Finding]:
    """Contact resistance, a misplaced probe, or a cable that moved."""
    candidates = np.flatnonzero(usable)
    # Spaced more closely at the low end, where estimates are best and a resistance stands out.
    places = np.linspace(0, 1, _POINTS[method.multiport]) ** 1.5 * (len(candidates) - 1)
    few = readings.at(candidates[np.unique(places.round().astype(int))])
    guesses = list(_guesses(few, roles))
    sizes, left, before = _best_sizes(few, roles, method, guesses)
    limits, order = (
        readings.settings.checks,
        np.argsort(left * [1 + 0.2 * _rarity(guess) for guess in guesses]),
    )
    best, size = guesses[order[0]], sizes[order[0]]
    if left[order[0]] > min(_LEFT_OVER * before, _EXPLAINED + 0.01 * before) or abs(size) < (
        limits.contact_resistance if best.kind == "contact" else limits.placement
    ):
        return []
    rivals = [guesses[index] for index in order if left[index] <= _ALMOST_AS_GOOD * left[order[0]]]
    suspects = tuple(dict.fromkeys(name for guess in rivals for name in _blamed(guess, readings)))
    return [Finding("warn", _in_words(best, size, rivals, readings), suspects, (), best.kind)]


def explain_by_swap(
    readings: Readings, roles: Sequence[Role], method: Method, usable: Mask, every_pair: bool
) -> list[Finding]:
    """Two standards that changed places. A short and an open that did so leave hardly any other trace."""
    points = slice(None, None, 1 + len(usable) // _MOST_POINTS_FOR_WHOLE_SOLVES)
    few, names = readings.at(points), [role.name for role in roles]
    pairs = [pair for pair in combinations(names, 2) if every_pair or set(pair) == {"short", "open"}]
    if not pairs:
        return []
    before = _whole_misfit(few, roles, method, usable[points])
    after = {
        (one, other): _whole_misfit(
            replace(few, waves={**few.waves, one: few.waves[other], other: few.waves[one]}),
            roles,
            method,
            usable[points],
        )
        for one, other in pairs[:45]
    }
    pair = min(after, key=after.__getitem__)
    if not after[pair] + 0.02 < min(before / 5, _EXPLAINED_BY_SWAP):
        return []
    message = (
        f"{pair[0]} and {pair[1]} seem to be swapped: the other way round, the standards agree far better. "
        "Check their files or positions."
    )
    return [Finding("fail", message, pair, (), "identity")]


def explain_by_leaving_out(
    readings: Readings, roles: Sequence[Role], method: Method, usable: Mask
) -> list[Finding]:
    """One standard without which the others agree, where the method has one to spare."""
    points = slice(None, None, 1 + len(usable) // _MOST_POINTS_FOR_WHOLE_SOLVES)
    few, after = readings.at(points), {}
    for role in roles:
        rest = [other for other in roles if other is not role]
        standards = {other.name: few.standards[other.name] for other in rest}
        if len(rest) > 3 and {needed.name for needed in method.roles(standards)} == set(standards):
            without = replace(few, standards=standards, waves={name: few.waves[name] for name in standards})
            after[role.name] = _whole_misfit(without, rest, method, usable[points])
    name = min(after, key=after.__getitem__, default=None)
    if name is None or not after[name] < _whole_misfit(few, roles, method, usable[points]) / 10:
        return []
    message = (
        f"{name}: the other standards agree without it. Check that it is the right one, and measure it again."
    )
    return [Finding("warn", message, (name,), (), "identity")]


def _whole_misfit(readings: Readings, roles: Sequence[Role], method: Method, usable: Mask) -> float:
    readings = replace(readings, memory={})
    try:
        solution = method.solve(readings)
    except InputError:
        return np.inf
    return float(np.sum(score(misfits(readings, roles, solution), usable) ** 2)) if usable.any() else np.inf


def _guesses(readings: Readings, roles: Sequence[Role]) -> Iterator[_Guess]:
    ports = np.arange(1, readings.size + 1)
    right = ports > readings.size // 2
    for role in roles:
        alone = [ports == port for port in readings.ports(role.name)]
        together = [ports > 0] if len(alone) > 1 else []
        probes = [right, ~right] if readings.size > 2 else []
        # A chuck that is off lengthens the line under one probe by what it takes from the other.
        chuck = [1 - 2 * right] if together else []
        yield from (_Guess("contact", (role.name,), tuple(map(int, mask))) for mask in (*alone, *together))
        yield from (
            _Guess("placement", (role.name,), tuple(map(int, mask)))
            for mask in (*alone, *together, *probes, *chuck)
        )
    order = list(readings.waves)
    for first in range(2, len(order) - 1):
        yield from (_Guess("cable", tuple(order[first:]), tuple(map(int, ports == port))) for port in ports)


def _rarity(guess: _Guess) -> int:
    return int(np.count_nonzero(guess.ports) > 1) + (guess.kind == "cable")


def _best_sizes(
    readings: Readings, roles: Sequence[Role], method: Method, guesses: list[_Guess]
) -> tuple[Real, Real, float]:
    """Gauss-Newton on every guess at once. Returns the sizes, the misfit that each leaves, and that before."""
    nominal: Solution = method.solve(trial_of(readings, {}, refit=False))
    corrected, settings = corrected_standards(readings, nominal), readings.settings
    scales = np.array([_SCALES[guess.kind] for guess in guesses])
    resistive = np.array([guess.kind == "contact" for guess in guesses])
    patterns = {
        name: np.array([np.multiply(guess.ports, name in guess.roles) for guess in guesses])
        for name in corrected
    }

    def misfit_after_undoing(x: Real) -> Any:
        changed = {}
        for name, s in corrected.items():
            amounts = (patterns[name] * (x * scales)[:, None])[:, None, :]
            resistances, lengths = amounts * resistive[:, None, None], amounts * ~resistive[:, None, None]
            # A series impedance is the dual of a shunt admittance.
            undone = -without_shunt(-s, diagonal_matrix(resistances / settings.z0))
            undone = delayed(
                undone, np.exp(2j * np.pi * readings.frequency[:, None] * settings.slowness * lengths)
            )
            changed[name] = as_measured(nominal.error_terms, readings.waves[name], undone)
        trial = trial_of(readings, changed)
        return score(misfits(trial, roles, method.solve(trial)), np.ones(len(readings.frequency), bool))

    x = np.zeros(len(guesses))
    misfit = misfit_after_undoing(x)
    before = float(np.sum(misfit[0] ** 2))
    for _ in range(3):
        slope = (misfit_after_undoing(x + 0.02) - misfit) / 0.02
        x = x - np.clip((slope * misfit).sum(axis=1) / ((slope**2).sum(axis=1) + 1e-3), -2, 2)
        x = np.where(resistive, np.clip(x, 0, 6), x)
        misfit = misfit_after_undoing(x)
    # A guess that needs a huge fault to explain a small misfit is a poor one.
    return (
        x * scales,
        (misfit**2).sum(axis=1) + 0.02 * (x * [np.count_nonzero(guess.ports) for guess in guesses]) ** 2,
        before,
    )


def _blamed(guess: _Guess, readings: Readings) -> tuple[str, ...]:
    order = list(readings.waves)
    return (guess.roles[0], order[-len(guess.roles) - 1]) if guess.kind == "cable" else guess.roles


def _in_words(guess: _Guess, size: float, rivals: list[_Guess], readings: Readings) -> str:
    ports = [str(port) for port, weight in enumerate(guess.ports, 1) if weight]
    place, blamed = f"port{'s' * (len(ports) > 1)} {' and '.join(ports)}", _blamed(guess, readings)
    alike = [
        rival
        for rival in rivals
        if (rival.kind, rival.roles, sum(map(abs, rival.ports))) == (guess.kind, guess.roles, 1)
    ]
    if len(alike) > 1:
        place = f"port {' or '.join(sorted(str(rival.ports.index(1) + 1) for rival in alike))}"
    if guess.kind == "cable":
        shift = show(abs(size) * readings.settings.slowness, "s", 2)
        text = f"The cable of {place} seems to have moved by {shift} between {blamed[1]} and {blamed[0]}."
        text += " Secure it, and calibrate again."
    elif guess.kind == "contact":
        text = f"{blamed[0]}, {place}: looks like {size:.0f} ohm of contact resistance."
        text += " Clean the probe, or use a fresh site, and measure it again."
    else:
        text = f"{blamed[0]}, {place}: looks as if the probe had landed {show(abs(size), 'm', 2)} off."
        text += " Align it, and measure it again."
    others = dict.fromkeys(
        name for rival in rivals for name in _blamed(rival, readings) if name not in blamed
    )
    return text + f" A fault in {' or '.join(others)} would look the same." * bool(others)
