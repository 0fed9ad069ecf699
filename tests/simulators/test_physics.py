from dataclasses import replace

import numpy as np
import pytest
import pyvisa
import serial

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


@pytest.mark.parametrize(
    ("rotation", "spacing", "lands"), [(0.3, 4e-3, True), (0.5, 4e-3, False), (0, 3.9e-3, False)]
)
def test_each_probe_lands_where_it_is(rotation, spacing, lands):
    bench = PhysicalBench(noise=False)
    top = bench.surfaces["calibration"] = replace(SURFACES["calibration"], rotation=rotation)
    bench.move_second_probe(spacing)
    x, y, z = top.stage_position(complex(*bench.structures["network"].position))
    bench.move_chuck((x, y, z - 1e-3))
    bench.move_chuck((x, y, z))
    assert (np.abs(bench.seen(FREQUENCY)[:, 1, 0]).max() > 0.1) == lands


def test_hands_under_the_probes_need_room():
    bench, top = PhysicalBench(), SURFACES["calibration"]
    bench.reach_under_probes()
    bench.move_chuck((*bench.position[:2], top.height - 320e-6))
    bench.reach_under_probes()
    assert bench.damage == ["a substrate was handled 300 um below the probes"]


def test_grbl_homes_upwards_from_a_broken_switch_and_swallows_an_early_reset(bench):
    with serial.serial_for_url(bench.prober_address, timeout=5) as port:
        port.read_until(b"unlock]")
        bench.prober.broken_wires.add("Z")
        height = bench.physics.position[2]
        port.write(b"?$H\n")
        assert b"Pn:Z" in port.read_until(b"ALARM:8")
        assert bench.physics.position[2] - height == pytest.approx(1e-3)
        port.read_until(b"unlock]")
        bench.inject("prober", "stage-alarm")
        port.write(b"\x18")
        assert port.read_until(b"continue]\r\n").startswith(b"\r\nALARM:1")
        port.timeout = 0.6
        assert port.read(1) == b""
        port.write(b"\x18")
        assert b"Grbl" in port.read_until(b"help]")
