"""Raw data of benches such as users have, for every method.

It shares no code with vnalab or its simulator. Structures are S-matrices, [frequency, port, port], and whatever
lies in front of them is a network of twice as many ports.
"""

from dataclasses import dataclass

import numpy as np
import skrf

LIGHT = 299_792_458.0
BANDS = {
    "WR-10": (75e9, 110e9),
    "WR-5": (140e9, 220e9),
    "WR-3.4": (220e9, 330e9),
    "WR-1.5": (500e9, 750e9),
    "76-81 GHz": (76e9, 81e9),
}
BENCHES = ("broadband", "log sweep", "cryogenic", "long cables", "silicon", *BANDS)
MULTIPORT = ("non-leaky", "half-leaky", "full-leaky")


@dataclass(frozen=True)
class Conditions:
    """`kit_errors` are normal, with 2 pH, 3 fF, 0.1 ps and 0.3 % as standard deviations."""

    kit_errors: bool = False
    scatter: bool = False
    coupling: bool = False


CONDITIONS = {
    "noise only": Conditions(),
    "kit errors": Conditions(kit_errors=True),
    "scatter": Conditions(scatter=True),
    "everyday": Conditions(kit_errors=True, scatter=True),
    "everyday, coupling": Conditions(kit_errors=True, scatter=True, coupling=True),
}


def diagonal(*values):
    columns = np.stack(np.broadcast_arrays(*values), axis=-1).astype(complex)
    return columns[..., None] * np.eye(len(values))


def behind(outer, inward, outward, inner, s):
    """What is seen of `s` through a network with these four blocks."""
    return outer + inward @ s @ np.linalg.solve(np.eye(s.shape[-1]) - inner @ s, outward)


def terminated(line, load):
    return line[:, 0, 0] + line[:, 0, 1] * line[:, 1, 0] * load / (1 - line[:, 1, 1] * load)


class FieldBench:
    """One bench, one substrate and one kit, all drawn from the seed."""

    def __init__(self, name: str, method: str, conditions: Conditions, seed: int) -> None:
        self.name, self.method, self.conditions = name, method, conditions
        self.random = random = np.random.default_rng(seed)
        self.ports = 4 if method in MULTIPORT else 2
        self.f = self._sweep()
        self.omega = 2 * np.pi * self.f
        self.noise = 10 ** (random.uniform(-70, -50) / 20)
        self.scatter = random.uniform(3e-6, 5e-6) * conditions.scatter
        # Probes for higher bands are smaller, and couple less.
        self.smaller = min(1.0, 110e9 / self.f[-1])
        self.coupling = random.uniform(0.1e-15, 0.6e-15) * self.smaller * conditions.coupling
        self._make_substrate()
        self._make_analyzer()

    def _sweep(self):
        random = self.random
        if self.name in BANDS:
            return np.linspace(*BANDS[self.name], random.choice([41, 101, 201]))
        if self.name == "cryogenic":
            return np.linspace(0.5e9, random.choice([12e9, 26e9, 40e9]), 101)
        top = random.choice([26e9, 40e9, 67e9, 110e9])
        if self.name == "log sweep":
            return np.geomspace(10e6, top, random.choice([61, 201]))
        return np.linspace(0.5e9, top, 26 if self.name == "long cables" else random.choice([101, 201]))

    def _make_substrate(self):
        random, silicon = self.random, self.name == "silicon"
        self.eps_eff = random.uniform(4, 6.5)
        self.slowness = np.sqrt(self.eps_eff) / LIGHT
        self.capacitance = self.slowness / 50
        resistance = (2500 if silicon else 150) + (900 if silicon else 250) * np.sqrt(self.f / 1e9) * (1 + 1j)
        series = resistance + 1j * self.omega * self.slowness * 50
        shunt = 1j * self.omega * self.capacitance
        self.gamma, self.impedance = np.sqrt(series * shunt), np.sqrt(series / shunt)
        self.offset = random.choice([0, random.uniform(30e-6, 250e-6)]) if self.name in BANDS else 0.0
        self.values = {
            "short": random.uniform(2e-12, 9e-12) * self.smaller,
            "open": random.choice([-9e-15, random.uniform(3e-15, 12e-15)]) * self.smaller,
            "match": random.uniform(-5e-12, 6e-12) * self.smaller,
        }
        lossy_open = self.values["open"] > 0 and self.conditions.kit_errors
        self.open_loss = random.uniform(0, 0.02) * (self.f / self.f[-1]) ** random.choice([1, 2]) * lossy_open
        errors = random.normal(size=5) * self.conditions.kit_errors
        self.errors = dict(
            zip(("short", "open", "match"), errors * [2e-12, 3e-15, 2e-12, 0, 0], strict=False)
        )
        self.errors |= {"delay": errors[3] * 0.1e-12, "resistance": errors[4] * 0.003 * 50}

    def _make_analyzer(self):
        random, n, f = self.random, self.ports, self.f
        longest = 40e-9 if self.name in ("long cables", "cryogenic") else 3e-9

        def term(size, shape):
            delays = random.uniform(0.1, 1, shape) * longest
            phases = 2 * np.pi * (random.random(shape) - f.reshape(-1, *[1] * len(shape)) * delays)
            return size * random.uniform(0.6, 1, shape) * np.exp(1j * phases)

        loss_db = random.uniform(30, 60) if self.name == "cryogenic" else random.uniform(3, 15)
        self.level = 10 ** (-loss_db * (0.8 + 0.2 * np.sqrt(f / f[-1])) / 20)
        edge = np.abs(2 * (f - f[0]) / (f[-1] - f[0]) - 1) ** 12
        fading = 10 ** (-random.uniform(0, 25) * edge * self.name.startswith("WR") / 20)
        groups = {"half-leaky": np.kron(np.eye(2), np.ones((2, 2))), "full-leaky": np.ones((n, n))}
        leaks = 0.05 * (groups.get(self.method, np.eye(n)) - np.eye(n))
        one_way = np.sqrt(self.level * fading)[:, None, None]
        directivity = 0.1 if self.name == "cryogenic" else 0.1 * self.level[:, None, None]
        self.blocks = (
            term(1, (n, n)) * (np.eye(n) + leaks) * directivity,
            term(1, (n, n)) * (np.eye(n) + leaks) * one_way,
            term(1, (n, n)) * (np.eye(n) + leaks) * one_way,
            term(1, (n, n)) * (0.2 * np.eye(n) + leaks),
        )
        self.switch_terms = term(0.2, (n, n)) * (1 - np.eye(n))

    def network(self, s):
        return skrf.Network(frequency=skrf.Frequency.from_f(self.f, unit="Hz"), s=s, z0=50)

    def line(self, length, impedance=None):
        z = (self.impedance if impedance is None else impedance) / 50
        sinh, cosh = np.sinh(self.gamma * length), np.cosh(self.gamma * length)
        scale = 1 / (2 * cosh + (z + 1 / z) * sinh)
        reflection, transmission = (z - 1 / z) * sinh * scale, 2 * scale
        return np.array([[reflection, transmission], [transmission, reflection]]).transpose(2, 0, 1)

    def load(self, kind, as_defined=False):
        value = self.values[kind] + (self.errors[kind] if as_defined else 0)
        if kind == "open":
            y = 50j * self.omega * value
            own = (1 - y) / (1 + y) * (1 if as_defined else 1 - self.open_loss)
        else:
            resistance = 0 if kind == "short" else 50 + (self.errors["resistance"] if as_defined else 0)
            z = (resistance + 1j * self.omega * value) / 50
            own = (z - 1) / (z + 1)
        return own if kind == "match" else terminated(self.line(self.offset), own)

    def raw(self, s):
        """One touchdown and one sweep, as ratios that still hold the switch terms."""
        n, identity = self.ports, np.eye(self.ports)
        # The fingers of one probe land together.
        misses = np.repeat(self.random.normal(0, self.scatter, 2), n // 2)
        turns = np.exp(-self.gamma[:, None] * misses)
        s = s * turns[:, :, None] * turns[:, None, :]
        facing = np.kron([[1, -1], [-1, 1]], np.eye(n // 2))
        y = 50j * self.omega[:, None, None] * self.coupling * facing
        through = 2 * np.linalg.inv(2 * identity + y)
        seen = behind(*self.blocks, behind(through - identity, through, through, through - identity, s))
        columns = [
            np.linalg.solve(identity - seen * self.switch_terms[:, None, :, j], seen[:, :, j, None])
            for j in range(n)
        ]
        hiss = self.random.normal(0, self.noise / np.sqrt(2), (*seen.shape, 2)) @ [1, 1j]
        return self.network(np.concatenate(columns, axis=-1) + hiss * self.level[:, None, None])

    def device(self):
        """A mismatched line, a strongly reflecting device, or one that is not reciprocal."""
        kind, n = self.random.integers(3), self.ports
        if kind == 0 and n == 2:
            return self.line(1.5e-3 * self.smaller, 30.0)
        shape = (n, n)
        sizes = self.random.uniform(0.1, 1, shape) * (1 + 4 * np.eye(n) * (kind == 1))
        phases = self.random.random(shape) - self.f[:, None, None] * self.random.uniform(0, 8e-12, shape)
        s = sizes * np.exp(2j * np.pi * phases)
        return 0.95 * s / np.linalg.norm(s, 2, axis=(1, 2))[:, None, None]
