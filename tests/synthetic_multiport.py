"""Raw multiport data, from a 2N-port error network joined to the device."""

import numpy as np

import vnalab
from tests.synthetic import delayed, network

LOSSY_THRU = {"type": "line", "delay": "4 ps", "loss": "0.2 dB"}
REFLECTIONS = {"short": -1, "open": 1, "load": 0}


def placement(pair, load, thru=LOSSY_THRU):
    others = {"ports": [port for port in (1, 2, 3, 4) if port not in pair], "type": load}
    others |= {"r": "50 ohm"} if load == "load" else {}
    return {"connections": [*([{"ports": list(pair)} | thru] if pair else []), others]}


class Placements(dict):
    def __init__(self, **layouts):
        super().__init__({name: placement(*layout) for name, layout in layouts.items()})
        self.layouts = layouts


THREE = Placements(first=((1, 3), "short"), second=((2, 4), "short"), third=((1, 4), "load"))
FIVE = Placements(**THREE.layouts, loads=((), "load"), opens=((), "open"))


class MultiportSetup:
    def __init__(self, groups, ports=4, points=30, seed=0, perfect=False):
        self.f, self.ports, self.random = (
            np.linspace(18e9, 1e9, points)[::-1].copy(),
            ports,
            np.random.default_rng(seed),
        )
        leaks = np.eye(ports)
        for group in groups:
            leaks[np.ix_(np.array(group) - 1, np.array(group) - 1)] = 1
        size = 0 if perfect else 0.07
        self.blocks = [
            [self.random_matrix(size) * leaks + np.eye(ports) * 0.7 * (i != j) for j in (0, 1)]
            for i in (0, 1)
        ]
        self.switch_terms = network(self.f, self.random_matrix(size) * (1 - np.eye(ports)))
        self.device = self.random_matrix(0.3)

    def random_matrix(self, size):
        shape = (self.ports, self.ports)
        return (
            self.random.normal(0, size, (*shape, 2))
            @ [1, 1j]
            * delayed(self.f[:, None, None], self.random.uniform(0, 1e-10, shape))
        )

    def switch_corrected(self, s):
        (e11, e12), (e21, e22) = self.blocks
        return e11 + e12 @ s @ np.linalg.solve(np.eye(self.ports) - e22 @ s, e21)

    def raw(self, s):
        seen, idle = self.switch_corrected(s), self.switch_terms.s
        columns = [
            np.linalg.solve(np.eye(self.ports) - seen * idle[:, None, :, j], seen[:, :, j, None])
            for j in range(self.ports)
        ]
        return network(self.f, np.concatenate(columns, axis=-1))

    def truth(self, table):
        s = np.zeros((len(self.f), self.ports, self.ports), complex)
        for part in table["connections"]:
            index = np.array(part["ports"]) - 1
            if part["type"] == "line":
                s[:, index, index[::-1]] = (
                    (10**-0.01 * delayed(self.f, 4e-12))[:, None] if "delay" in part else 1
                )
            else:
                s[:, index, index] = REFLECTIONS[part["type"]]
        return s

    def standards(self, placements):
        return {name: table | {"measured": self.raw(self.truth(table))} for name, table in placements.items()}

    def solve(self, method, placements, **settings):
        return vnalab.solve(method, self.standards(placements), switch_terms=self.switch_terms, **settings)

    def error(self, calibration):
        return np.abs(calibration.apply(self.raw(self.device)).s - self.device).max()
