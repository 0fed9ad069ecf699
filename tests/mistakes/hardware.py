"""Broken wires, changed controllers, and stations that are not ready."""

import re

import vnalab
from tests.helpers import impatient, wait_until
from tests.mistakes.cases import CONTROLLERS, GRBL, STATIONS, on


def sweep_in_contact(trial, action):
    """Let something happen once, during a sweep with the probes down."""
    sweep = trial.physics.waves

    def first_in_contact(stimulus):
        if trial.physics.in_contact:
            trial.physics.waves = sweep
            action()
        return sweep(stimulus)

    trial.physics.waves = first_in_contact


@on(*STATIONS)
def another_site_separates_too_little(trial):
    trial.prober.sites[0].separation = 20.0
    assert "10 mm below the probes" in vnalab.park(trial.bench.bench_file)
    assert trial.calibrate().verdict == "pass"
    trial.as_first_released()
    with trial.stops("separates by less than 50"):
        trial.map()


@on(*CONTROLLERS)
def z_switch_reads_as_tripped(trial):
    trial.teach("calibration", "go origin")
    trial.prober.feed(b"G21 G53 G0 Z-4.3\nG4 P0\n")
    wait_until(lambda: trial.physics.position[2] > -4.31e-3)
    trial.prober.break_wire("Z")
    assert "Z limit switch" in trial.faults_of_doctor()
    with trial.stops("Z limit switch reads as tripped"):
        trial.calibrate()
    trial.prober.broken_wires.clear()
    assert trial.calibrate().verdict == "pass"


@on(*GRBL)
def z_wire_breaks_in_contact(trial):
    sweep_in_contact(trial, trial.prober.break_wire)
    with trial.stops("SEPARATION IS NOT CONFIRMED.*Z limit switch"):
        trial.calibrate()
    assert trial.physics.position[2] == trial.physics.surfaces["calibration"].height


@on(*CONTROLLERS)
def limit_alarm_in_contact(trial):
    sweep_in_contact(trial, lambda: trial.prober.break_wire("X") or trial.prober.broken_wires.clear())
    with trial.stops("a limit switch was hit"):
        trial.calibrate()
    assert "NOT CONFIRMED" not in trial.reasons[-1]
    assert not trial.physics.in_contact


@on(*GRBL)
def feed_hold_is_pressed(trial):
    impatient(trial.bench)
    trial.bench.inject("prober", "feed-hold", int(trial.random.integers(20, 120)))
    with trial.stops("feed-hold button"):
        trial.calibrate()


@on(*CONTROLLERS)
def controller_travel_is_changed(trial):
    if hasattr(trial.prober, "mpos"):
        trial.prober.mpos[2] = -10.5
    trial.prober.settings[132] = 10.5
    assert "z_switch was -10 and is -10.5" in trial.faults_of_doctor()
    with trial.stops("no longer hold"):
        trial.calibrate()
    with trial.stops("Also mark the contact height"):
        trial.teach("calibration", "go origin", "here origin", "save")
    trial.teach("calibration", "go origin", *["find 30 um"] * 11, "here origin", "save")
    assert trial.calibrate().verdict == "pass"


@on(*GRBL)
def controller_travel_is_changed_without_a_record(trial):
    trial.as_first_released()
    trial.prober.settings[132] = 10.5
    with trial.stops("The probes touched at"):
        trial.calibrate()


@on(*GRBL)
def homing_settings_would_reach_the_probes(trial):
    start = trial.physics.position
    for number, value, reason in ((3, 4, "reversed"), (27, 10, "pull-off"), (102, 10_000, "pull-off")):
        before = trial.prober.settings[number]
        trial.prober.settings[number] = value
        with trial.stops(reason):
            trial.teach("calibration")
        trial.prober.settings[number] = before
    assert trial.physics.position == start


@on(*STATIONS)
def height_compensation_is_on(trial):
    trial.prober.condition.compensation = float(trial.random.choice([5, 15, -25]))
    with trial.stops("height compensation"):
        trial.calibrate()
    assert not trial.physics.in_contact


@on(*STATIONS)
def station_is_not_ready(trial):
    condition, site = trial.prober.condition, trial.prober.sites[1]
    states = [
        (site, "vacuum", False, "vacuum is off"),
        (condition, "busy", True, "busy"),
        (condition, "at_load_position", True, "load position"),
        (condition, "target_temperature", 85.0, "not settled"),
        (condition, "soak_seconds", 120, "not settled"),
        (condition, "theta", 0.5, "theta was 0 and is 0.5"),
    ]
    if "velox" in trial.bench.bench_file.read_text():
        states += [
            (condition, "platen_down", False, "platen"),
            (condition, "theta_initialised", False, "theta axis"),
        ]
    else:
        states += [(site, "has_home", False, "no home")]
    start = trial.physics.position
    for holder, name, value, reason in states:
        before = getattr(holder, name)
        setattr(holder, name, value)
        assert re.search(reason, trial.faults_of_doctor())
        with trial.stops(reason):
            trial.calibrate()
        setattr(holder, name, before)
    assert (trial.physics.touchdowns, trial.physics.position[:2]) == (0, start[:2])


@on(*STATIONS)
def state_changes_in_the_middle_of_a_map(trial):
    condition, site = trial.prober.condition, trial.prober.sites[0]
    for holder, name, value, reason in (
        (site, "vacuum", False, "vacuum is off"),
        (condition, "target_temperature", 125.0, "not settled"),
        (condition, "theta", 0.2, "Theta was turned"),
    ):
        before = getattr(holder, name)
        trial.at_each_die = lambda target, change=(holder, name, value): setattr(*change)
        with trial.stops(reason):
            trial.map()
        setattr(holder, name, before)
    trial.at_each_die = lambda target: None
    condition.temperature = condition.target_temperature = 125.0
    with trial.stops("temperature was 25 and is 125"):
        trial.resume()


@on("grblhal", "fluidnc")
def homing_order_would_drag_the_probes(trial):
    start = trial.physics.position
    for x_and_y, z in ((1, 2), (0, 1), (1, 1)):
        trial.prober.cycles = [x_and_y, x_and_y, z]
        trial.prober.settings |= {44: 3 * (x_and_y == 1) + 4 * (z == 1), 45: 4 * (z == 2)}
        with trial.stops("homing order is not Z alone"):
            trial.calibrate()
    assert trial.physics.position == start


@on("sentio")
def separation_is_reported_as_a_height(trial):
    trial.bench.station_commands.separation_is_absolute = True
    assert trial.calibrate().verdict == "pass"


@on(*STATIONS)
def active_site_has_no_contact_height(trial):
    trial.prober.active = 0
    trial.prober.sites[0].contact = None
    assert trial.calibrate().verdict == "pass"
    with trial.stops("no contact height"):
        trial.map()
    assert "NOT CONFIRMED" not in trial.reasons[-1]
