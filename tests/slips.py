"""One wrong value in a bench, kit or wafer file: a unit, a sign, a digit or a copied name."""

import re
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import tomlkit

import vnalab
from tests.helpers import edit
from vnalab.simulators.physics import Mishap

_STANDARDS = ("thru", "tip_short", "tip_match")
_GEOMETRY = {
    "bench": r"prober\.(travel|signs|backlash)|sites\.\w+\.(?!taught)",
    "kit": r"site$|(standards|devices)\.\w+\.(position|copies|spacing)",
    "wafer": r"site$|diameter|edge_|pitch|spacing|notch|columns|rows|subsites|align|drift\.monitor",
}
_OTHER_NAMES = {
    "calibration": ["wafer"],
    "wafer": ["calibration"],
    "Wafer": ["AuxRight", "AuxLeft"],
    "AuxRight": ["Wafer", "AuxLeft"],
    "thru": ["line_450", "tip_short"],
    "right": ["left"],
    "up": ["down"],
    "down": ["up", "left"],
}


@dataclass(frozen=True)
class Slip:
    file: Path
    keys: tuple
    right: object
    wrong: object

    def __str__(self):
        return f"{self.file.name}: {'.'.join(map(str, self.keys))} = {self.wrong!r} for {self.right!r}"


def prepare(trial, guarded=True):
    """A calibrated bench with dummies in each die. `guarded` is as teaching leaves it, with an alignment."""
    for start in ("[subsites.", "offset", "[deemb", "open =", "short ="):
        edit(trial.bench.wafer_file, "# " + start, start)
    edit(trial.bench.wafer_file, '"recalibrate"', '"pause"')
    if guarded:
        trial.align()
    else:
        trial.as_first_released()
    trial.calibration()


def all_slips(trial):
    """Of the kit, the standards of the calibration stand for all, with two other structures."""
    others = [name for name in trial.physics.structures if name not in _STANDARDS]
    structures = [*_STANDARDS, *trial.random.choice(others, 2, replace=False).tolist()]
    for file in (trial.bench.bench_file, trial.bench.kit_file, trial.bench.wafer_file):
        for keys, value in _leaves(tomlkit.parse(file.read_text()).unwrap()):
            if not re.match(_GEOMETRY[file.stem], ".".join(map(str, keys))):
                continue
            if keys[0] in ("standards", "devices") and keys[1] not in (
                _STANDARDS if "copies" in keys else structures
            ):
                continue
            yield from (Slip(file, keys, value, wrong) for wrong in _mistypings(value, keys, trial.random))


def suffer(trial, slip):
    """How the work that uses the value ends: refused before anything moves, stopped, or completed."""
    trial.forget_maps()
    touchdowns, messages = trial.physics.touchdowns, trial.prober.faults.messages
    with _written(slip):
        try:
            _work(trial, slip)
        except vnalab.VnalabError:
            unmoved = (trial.physics.touchdowns, trial.prober.faults.messages) == (touchdowns, messages)
            return "refused" if unmoved else "stopped"
        finally:
            trial.physics.mishaps.clear()
    return "completed"


def _work(trial, slip):
    bench, keys = trial.bench, slip.keys
    if slip.file != bench.kit_file:
        if "calibration" in keys:
            trial.calibrate()
        trial.map()
    elif keys == ("site",) or keys[1] in _STANDARDS:
        if "copies" in keys:
            trial.physics.mishaps[keys[1]] = Mishap(lifted=True, times=9)
        trial.calibrate()
    else:
        vnalab.measure(bench.bench_file, trial.calibration(), kit=bench.kit_file, device=keys[1])


@contextmanager
def _written(slip):
    text = slip.file.read_text()
    table = document = tomlkit.parse(text)
    for key in slip.keys[:-1]:
        table = table[key]
    table[slip.keys[-1]] = slip.wrong
    slip.file.write_text(tomlkit.dumps(document))
    try:
        yield
    finally:
        slip.file.write_text(text)


def _leaves(value, keys=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, (*keys, key))
    else:
        yield keys, value


def _mistypings(value, keys, random):
    if isinstance(value, int):
        return [-value] if "signs" in keys else sorted({-value, value + 1, value - 1} - {value})
    if value in _OTHER_NAMES:
        return _OTHER_NAMES[value]
    text, unit = value.split()
    number = float(text)
    digits = [place for place, character in enumerate(text) if character.isdigit()]
    numbers = {-number, number * 10, number / 10}
    for place in {digits[0], int(random.choice(digits))}:
        numbers.add(
            float(f"{text[:place]}{(int(text[place]) + random.choice([1, 9])) % 10}{text[place + 1 :]}")
        )
    other_unit = [f"{text} {'um' if unit == 'mm' else 'mm'}"] if number and unit != "deg" else []
    return [f"{wrong:.9g} {unit}" for wrong in sorted(numbers - {number})] + other_unit
