"""A simulated bench on which something goes wrong, and what came of it."""

import re
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import tomlkit

import vnalab
from tests.helpers import edit, update_table
from vnalab.files.editing import in_millimetres
from vnalab.runs.map_run import MapRun
from vnalab.simulators import station
from vnalab.simulators.wafer import Wafer
from vnalab.workflows.teaching import teaching


class Trial:
    """`reasons` collects the messages with which vnalab stopped."""

    def __init__(self, bench, seed=0):
        self.bench = bench
        self.physics = bench.physics
        self.prober = bench.prober
        self.folder = bench.bench_file.parent
        self.random = np.random.default_rng(seed)
        self.reasons = []
        self.at_each_die = lambda target: None
        self._runs = 0
        self._maps = []
        self._calibration = None
        edit(bench.bench_file, "points = 150", "points = 20")

    @property
    def on_station(self):
        return isinstance(self.prober, station.Station)

    def before(self, target):
        """As a map's hook, it stores with each device where the probes really were."""
        landed = self.physics.landed_on
        self.at_each_die(target)
        return {"truly": landed.name if landed else ""}

    def calibrate(self, method="lrm"):
        return vnalab.calibrate(self.bench.bench_file, self.bench.kit_file, method, self._new_run())

    def calibration(self):
        self._calibration = self._calibration or self.calibrate()
        return self._calibration

    def map(self, **options):
        calibration = self.calibration()
        self._maps.append(self._new_run())
        files = self.bench.bench_file, calibration, self.bench.wafer_file, self._maps[-1]
        return vnalab.map_wafer(*files, hook=self, **options)

    def map_until_stopped(self):
        last = int(self.random.integers(3, 7))

        def stop(target):
            if target.number == last:
                raise KeyboardInterrupt

        self.at_each_die = stop
        try:
            self.map()
        except KeyboardInterrupt:
            self.at_each_die = lambda target: None

    def resume(self, **options):
        return vnalab.resume(self._maps[-1], hook=self, **options)

    def teach(self, site, *commands, **files):
        with teaching(self.bench.bench_file, site, **files) as lesson:
            for command in commands:
                word, _, rest = command.partition(" ")
                assert lesson.save() if word == "save" else lesson.carry_out(word, rest)

    def faults_of_doctor(self):
        checks = vnalab.doctor(self.bench.bench_file)["prober"]
        return " ".join(check.detail for check in checks if check.outcome == "fault")

    @contextmanager
    def stops(self, reason):
        """The block must end with an error that gives this reason."""
        try:
            yield
        except vnalab.VnalabError as error:
            self.reasons.append(" ".join([str(error), *getattr(error, "__notes__", ())]))
            assert re.search(reason, self.reasons[-1]), self.reasons[-1]
        else:
            raise AssertionError(f"nothing stopped, although it should have for: {reason}")

    def misfiled(self):
        """The measured devices that are filed under another die than the one that the probes were on."""
        wrong = []
        for folder in (folder for folder in self._maps if (folder / "run.sqlite").exists()):
            run = MapRun.open(folder)
            for result in (result for result in run.results() if result.status != "no contact"):
                target = run.layout.target(result.target)
                if not result.from_hook["truly"].startswith(f"{target.col},{target.row},"):
                    wrong.append(f"{target} is {result.from_hook['truly'] or 'no die'}")
        return wrong

    def forget_maps(self):
        self._maps.clear()

    def as_first_released(self):
        """The bench file of a user who has not taught since: version 1, without records and extents."""
        document = tomlkit.parse(self.bench.bench_file.read_text())
        document["version"] = 1
        for site in document["sites"].values():
            del site["taught"], site["extent"]
        self.bench.bench_file.write_text(tomlkit.dumps(document))

    def move(self, site, **changes):
        self.physics.surfaces[site] = replace(self.physics.surfaces[site], **changes)

    def thicken(self, site, by):
        self.move(site, height=self.physics.surfaces[site].height - by)

    def shift_wafer(self, dx, dy):
        """On a station, the operator also aligns it there."""
        x, y = self.physics.surfaces["wafer"].origin
        self.move("wafer", origin=(x + dx, y + dy))
        if self.on_station:
            x, y = self.prober.sites[0].home
            self.prober.sites[0].home = x + dx * 1e6, y + dy * 1e6

    def load_another_wafer(self):
        other = Wafer(self.bench.wafer.dies, 2, int(self.random.integers(1000, 10**6)))
        self.physics.on_wafer = other.structures_near

    def align(self):
        """Three marks, as teaching writes them."""
        marks = []
        for die in ((-2, -1), (2, -1), (0, 2)):
            place = np.array(
                self.physics.surfaces["wafer"].stage_position(complex(*die) * self.bench.wafer.pitch)
            )
            x, y, z = (place - station.ZERO * self.on_station).tolist()
            height = {} if self.on_station else {"contact_height": in_millimetres(z)}
            marks.append({"die": list(die), "chuck": in_millimetres((x, y))} | height)
        level = (
            {}
            if self.on_station
            else {"aligned_height": in_millimetres(self.physics.surfaces["wafer"].height)}
        )
        update_table(self.bench.wafer_file, (), {"alignment": marks} | level)

    def _new_run(self):
        self._runs += 1
        return self.folder / f"run{self._runs}"
