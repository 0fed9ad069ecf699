"""What operators get wrong, and what breaks. Each case says how vnalab must take it, and most follow its advice.

The tests and benchmarks/probe_safety.py run them, and also require that no probe is harmed and no die misfiled.
"""

import re

import vnalab
from tests.helpers import edit, impatient, wait_until
from vnalab.bench.settings import read_bench
from vnalab.editing import update_table

GRBL, STATIONS = ("grbl",), ("sentio", "velox")
CONTROLLERS = ("grbl", "grblhal", "fluidnc")
ALL = (*GRBL, *STATIONS)
CASES = []


def on(*probers):
    def register(case):
        CASES.extend((case, prober) for prober in probers)
        return case

    return register


def sweep_in_contact(trial, action):
    """Let something happen once, during a sweep with the probes down."""
    sweep = trial.physics.waves

    def first_in_contact(stimulus):
        if trial.physics.in_contact:
            trial.physics.waves = sweep
            action()
        return sweep(stimulus)

    trial.physics.waves = first_in_contact


@on(*ALL)
def raising_over_another_site_while_teaching(trial):
    rise = "touch" if trial.on_station else "z 500 um"
    for _ in range(2):
        with trial.stops("over site 'calibration'"):
            trial.teach("wafer", "go origin", "x -70 mm", "y -75 mm", rise)
        with trial.stops("over site 'wafer'"):
            trial.teach("calibration", "go origin", "x 70 mm", "y 75 mm", rise)
        if "taught" in trial.bench.bench_file.read_text():
            trial.as_first_released()


@on(*GRBL)
def one_step_too_many_while_teaching(trial):
    with trial.stops("beyond -4.000 mm, the contact height that was taught last"):
        trial.teach("calibration", "go origin", *["z 500 um"] * 11)
    trial.thicken("calibration", -100e-6)
    trial.teach("calibration", "go origin", *["z 500 um"] * 10, "z 50 um", "z 50 um", "contact", "save")
    assert trial.calibrate().verdict == "pass"


@on(*ALL)
def template_is_copied_with_its_sites(trial):
    """To the simulator, any other port is another bench."""
    text = trial.bench.bench_file.read_text()
    trial.bench.bench_file.write_text(re.sub(r"simulator_port = \d+", "simulator_port = 9", text))
    with trial.stops("have not been confirmed"):
        trial.teach("wafer", "go origin", "here origin", "save")
    trial.teach("wafer", "go origin", "axes", "saw left", "saw down", "go origin", "here origin", "save")


@on(*ALL)
def long_backlash_leads_over_a_higher_site(trial):
    """The approach to the lowest row of dies begins over the calibration substrate."""
    update_table(trial.bench.wafer_file, (), {"drift": None})
    update_table(trial.bench.bench_file, ("prober",), {"backlash": "12 mm"})
    trial.calibration()
    x, y = trial.physics.surfaces["wafer"].origin
    trial.move("calibration", origin=(x, y - trial.bench.wafer.pitch - 18e-3))
    assert trial.map().done == 9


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


@on(*STATIONS)
def station_site_is_copied(trial):
    wafer_site = read_bench(trial.bench.bench_file).site("wafer").station_site
    update_table(trial.bench.bench_file, ("sites", "calibration"), {"station_site": wafer_site})
    with trial.stops("station_site has"):
        vnalab.dry_run(trial.bench.bench_file, trial.bench.kit_file, "lrm")
    trial.as_first_released()
    assert "Correct station_site" in trial.faults_of_doctor()
    with trial.stops("Correct station_site"):
        trial.calibrate()
    with trial.stops("Correct station_site"):
        trial.teach("calibration", "go origin", "touch")


@on(*ALL)
def resumed_on_a_thicker_wafer(trial):
    update_table(trial.bench.wafer_file, (), {"drift": None})
    trial.map_until_stopped()
    thicker = trial.random.uniform(110e-6, 1.5e-3)
    trial.thicken("wafer", thicker)
    with trial.stops("The probes touched at"):
        trial.resume()
    trial.thicken("wafer", -thicker)
    assert trial.resume().done == 9


@on(*ALL)
def a_thicker_wafer_is_loaded(trial):
    """This thickness ends between what a station lets the chuck feel and where its change of site rises to."""
    if trial.on_station:
        notes = " ".join(check.detail for check in vnalab.doctor(trial.bench.bench_file)["prober"])
        assert "A separation of 400 um" in notes
        trial.prober.sites[0].separation = 400.0
        trial.teach("wafer", "go origin", "here origin", "save")
    trial.calibration()
    trial.thicken("wafer", trial.random.uniform(350e-6, 395e-6))
    with trial.stops("The probes touched at"):
        trial.map()


@on(*ALL)
def resumed_on_another_wafer(trial):
    trial.map_until_stopped()
    trial.load_another_wafer()
    with trial.stops("not the device that the run measured"):
        trial.resume()
    trial.physics.on_wafer = trial.bench.wafer.structures_near
    assert trial.resume().done == 9


@on(*ALL)
def resumed_with_the_wafer_one_pitch_over(trial):
    trial.as_first_released()
    trial.map_until_stopped()
    pitch = trial.bench.wafer.pitch * trial.random.choice([-1, 1])
    trial.shift_wafer(*trial.random.permutation([pitch, 0.0]).tolist())
    with trial.stops("Since the run began, home_" if trial.on_station else "not the device"):
        trial.resume()


@on(*STATIONS)
def resumed_on_a_wafer_with_another_id(trial):
    trial.prober.condition.wafer_id = "LOT7 W03"
    trial.map_until_stopped()
    trial.prober.condition.wafer_id = "LOT7 W04"
    with trial.stops("holds wafer 'LOT7 W04'"):
        trial.resume()


@on(*ALL)
def subsite_in_millimetres(trial):
    trial.as_first_released()
    update_table(trial.bench.wafer_file, ("subsites", "device"), {"offset": ["-50 mm", "-70 mm"]})
    with trial.stops("does not lie in one die"):
        vnalab.dry_run_map(trial.bench.bench_file, trial.calibration(), trial.bench.wafer_file)


@on(*ALL)
def standard_placed_on_the_wafer(trial):
    update_table(trial.bench.kit_file, ("standards", "thru"), {"position": ["70 mm", "75 mm"]})
    with trial.stops("not on site 'calibration'"):
        vnalab.dry_run(trial.bench.bench_file, trial.bench.kit_file, "lrm")
    trial.as_first_released()
    with trial.stops("far from the rest of the kit"):
        vnalab.dry_run(trial.bench.bench_file, trial.bench.kit_file, "lrm")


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
def homing_settings_would_reach_the_probes(trial):
    start = trial.physics.position
    for number, value, reason in ((3, 4, "reversed"), (27, 10, "pull-off"), (102, 10_000, "pull-off")):
        before = trial.prober.settings[number]
        trial.prober.settings[number] = value
        with trial.stops(reason):
            trial.teach("calibration")
        trial.prober.settings[number] = before
    assert trial.physics.position == start


@on(*ALL)
def substrate_is_handled_after_each_command(trial):
    trial.calibration()
    trial.physics.reach_under_probes()
    trial.map()
    trial.physics.reach_under_probes()
    trial.map_until_stopped()
    trial.physics.reach_under_probes()
    assert "below the probes" in vnalab.park(trial.bench.bench_file)


@on(*GRBL)
def contact_height_is_mistyped(trial):
    edit(trial.bench.bench_file, '"-4 mm"', f'"{trial.random.uniform(-3.88, -3.25):.2f} mm"')
    assert "where -4 was taught" in trial.faults_of_doctor()
    with trial.stops("where -4 was taught"):
        trial.calibrate()
    trial.as_first_released()
    with trial.stops("The probes touched at"):
        trial.calibrate()
    trial.teach("calibration", "axes", "saw right", "saw down", "go origin", *["find"] * 11, "save")
    assert trial.calibrate().verdict == "pass"


@on(*STATIONS)
def contact_height_is_set_wrongly_at_the_station(trial):
    trial.prober.sites[1].contact += trial.random.uniform(110, 900)
    with trial.stops("contact was 16 and is"):
        trial.calibrate()
    trial.as_first_released()
    with trial.stops("The probes touched at"):
        trial.calibrate()


@on(*ALL)
def axis_sign_is_wrong(trial):
    trial.calibration()
    edit(trial.bench.bench_file, "signs = { x = -1, y = 1, z = 1 }  #", "signs = { x = 1, y = 1, z = 1 }  #")
    with trial.stops("signs.x has changed"):
        trial.map()
    trial.as_first_released()
    with trial.stops("have not been confirmed"):
        trial.teach("wafer", "go origin", "here origin", "save")
    with trial.stops("signs.x is wrong"):
        trial.teach("wafer", "go origin", "axes", "saw left")


@on(*STATIONS)
def wafer_is_aligned_anew_at_the_station(trial):
    trial.calibration()
    trial.shift_wafer(0.4e-3, 0.3e-3)
    assert "aligned anew" in trial.faults_of_doctor()
    with trial.stops("aligned anew"):
        trial.map()
    taught = trial.bench.bench_file.read_text()
    trial.as_first_released()
    with trial.stops("does not follow an alignment at the station"):
        trial.map()
    trial.bench.bench_file.write_text(taught)
    trial.teach("wafer", "go origin", "x -0.4 mm", "y 0.3 mm", "here origin", "save")
    assert trial.map().done == 9


@on(*ALL)
def older_alignment_would_overrule_the_site(trial):
    trial.align()
    trial.shift_wafer(0.4e-3, 0.3e-3)
    trial.teach("wafer", "go origin", "x -0.4 mm", "y 0.3 mm", "here origin", "save")
    with trial.stops("out of date"):
        trial.map()
    update_table(trial.bench.wafer_file, (), {"alignment": None})
    assert trial.map().done == 9


@on(*STATIONS)
def height_compensation_is_on(trial):
    trial.prober.condition.compensation = float(trial.random.choice([5, 15, -25]))
    with trial.stops("height compensation"):
        trial.calibrate()
    assert not trial.physics.in_contact


@on(*ALL)
def substrate_lies_askew(trial):
    trial.move("calibration", rotation=5.0)
    # The first structure of the second column is 14 mm along the substrate.
    second = list(trial.physics.structures)[20]
    steps = "go origin", "here origin", "x 13.9467 mm", "y 1.2202 mm", f"here {second}", "save"
    trial.teach("calibration", *steps, kit=trial.bench.kit_file)
    with trial.stops("askew.*Turn theta"):
        trial.calibrate("srm-half")
    assert trial.calibrate("lrm").verdict == "pass"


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


@on(*ALL)
def probes_are_lowered_while_their_spacing_is_changed(trial):
    class Clumsy:
        def ask(self, prompt):
            if prompt.standard == "line_450":
                trial.thicken("calibration", trial.random.uniform(110e-6, 240e-6))
            return vnalab.Answer()

    with trial.stops("The probes touched at"):
        vnalab.calibrate(
            trial.bench.bench_file, trial.bench.kit_file, "trl", trial.folder / "trl", operator=Clumsy()
        )


@on(*ALL)
def probes_are_left_at_another_spacing(trial):
    trial.calibration()
    trial.bench.operator.present = False
    trial.physics.move_second_probe(4e-3)
    update_table(trial.bench.wafer_file, (), {"drift": None})
    with trial.stops("No contact on 3 targets"):
        trial.map()
