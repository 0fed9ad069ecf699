import numpy as np
import pytest
import pyvisa

from vnalab.simulators.physics import PhysicalBench
from vnalab.simulators.signal_path import Stimulus
from vnalab.simulators.surfaces import SURFACES

FREQUENCY = np.linspace(1e9, 150e9, 300)


def test_a_sideways_move_in_contact_is_damage():
    bench, top = PhysicalBench(), SURFACES["calibration"]
    bench.move_chuck((*top.origin, top.height - 1e-3))
    bench.move_chuck((*top.origin, top.height))
    assert (bench.in_contact, bench.damage) == (True, [])
    bench.move_chuck((top.origin[0] + 5e-6, top.origin[1], top.height))
    assert "sideways in contact" in bench.damage[0]


def test_noise_follows_the_if_bandwidth():
    bench = PhysicalBench()
    levels = [
        np.std(bench.waves(Stimulus(FREQUENCY, bandwidth, -10))[1][:, 1, 0]) for bandwidth in (10, 1000)
    ]
    assert levels[1] / levels[0] == pytest.approx(10, rel=0.2)


def test_everything_is_seeded():
    first, again, other = (PhysicalBench(seed).waves(Stimulus(FREQUENCY, 100, -10))[1] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_unknown_commands_are_rejected(bench):
    with pyvisa.ResourceManager("@py").open_resource(bench.resource, read_termination="\n") as analyzer:
        analyzer.write("SENS1:MAKE:COFFEE")
        assert analyzer.query("SYST:ERR?").startswith("-113")
