"""What users wait for, beside scikit-rf. Run: python -m benchmarks.as_used

Sweeps have 1,001 points and noise at −70 dB. Files are on the disk of the system's temporary folder.
"""

import shutil
import sqlite3
import tempfile
import warnings
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import skrf
from skrf import calibration as skrf_cal

import vnalab
from benchmarks import peers
from benchmarks.speed import best_times, row
from tests.helpers import calibrate, update_table
from tests.synthetic import Setup, job_for
from vnalab import formats
from vnalab.runs.map_run import MapRun
from vnalab.simulators.bench import SimulatedBench

POINTS = 1001
FILES = 100
DIES = 1000


def noisy(points: int = POINTS) -> Setup:
    return Setup(np.linspace(1e9, 110e9, points), noise=3e-4)


def judged(setup: Setup, method: str, standards: dict, verdict: str) -> peers.Maker:
    solve = peers.fresh_solve(setup, method, standards)
    assert solve()().verdict == verdict
    return lambda: partial(lambda job: job().expected_error, solve())


def lrrm() -> None:
    setup = noisy()
    line = setup.line(130e-6)
    standards = job_for(setup, "lrrm")[0] | {"line": setup.standard(line, definition=line)}
    standards["match"]["definition"] = {"type": "load", "r": "47 ohm", "fit": ["l"]}
    loads = (setup.short, setup.open, setup.load(47 + 0 * setup.f))
    peer = partial(
        skrf_cal.LRRM,
        measured=[standards[name]["measured"] for name in ("line", "short", "open", "match")],
        ideals=[line, *map(setup.pair, loads)],
        switch_terms=setup.switch_terms,
        match_fit="l",
    )
    alone = peers.fresh_solve(setup, "lrrm", standards)
    ours, solve, theirs = best_times(judged(setup, "lrrm", standards, "pass"), alone, lambda: peer().run)
    row("LRRM, fitted, with its verdict", POINTS, ours, "scikit-rf LRRM", theirs, 3, "")
    row("The same without the verdict", POINTS, solve, "scikit-rf LRRM", theirs, 3, "")


def srm() -> None:
    setup = noisy()
    standards = job_for(setup, "srm")[0]
    dirty = setup.load(4 + 1j * setup.omega * 6e-12)
    faulty = standards | {
        "short": standards["short"] | {"measured": setup.raw(setup.pair(dirty, setup.short))}
    }
    makers = judged(setup, "srm", standards, "pass"), judged(setup, "srm", faulty, "warn")
    clean, searching, theirs = best_times(*makers, peers.scikit_rf(setup, "LRM"), seconds=3)
    row("SRM with its verdict", POINTS, clean, "scikit-rf LRM", theirs, 1, "")
    row("The same, with a cause to find", POINTS, searching, "scikit-rf LRM", theirs, 1, "")


def into_a_new_folder(folder: Path, work) -> peers.Maker:
    def make():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        return work

    return make


def applying(folder: Path) -> None:
    setup, out = noisy(), folder / "corrected"
    raws = [folder / f"raw{number}.s2p" for number in range(FILES)]
    for path in raws:
        setup.raw(setup.device).write_touchstone(str(path))
    setup.solve("lrm").save(folder / "lrm.vcal")
    peer = peers.scikit_rf(setup, "LRM")().__self__
    peer.run()

    def by_scikit_rf() -> None:
        for path in raws:
            raw = skrf.Network()
            raw.read_touchstone(path)
            peer.apply_cal(raw).write_touchstone(str(out / path.name))

    work = partial(vnalab.apply_to_files, folder / "lrm.vcal", raws, out), by_scikit_rf
    ours, theirs = best_times(*(into_a_new_folder(out, item) for item in work))
    row(f"Reading, correcting and writing {FILES} files", POINTS, ours, "scikit-rf", theirs, 4, "")


def large_map(folder: Path) -> tuple[Path, vnalab.Calibration]:
    with SimulatedBench(folder / "bench", dies=DIES) as bench:
        update_table(bench.bench_file, ("sweep",), {"points": POINTS})
        update_table(bench.wafer_file, (), {"drift": None})
        calibration = calibrate(bench, "lrm")
        vnalab.map_wafer(bench.bench_file, calibration, bench.wafer_file, folder / "map")
    return folder / "map", calibration


def bare_parquet(run: Path, out: Path) -> None:
    """The stored b waves in the columns of sparameters.parquet, with pyarrow's defaults."""
    with closing(sqlite3.connect(run / "run.sqlite")) as database:
        blobs = database.execute("SELECT a, b FROM waves").fetchall()
    values = np.concatenate([np.frombuffer(b, float).reshape(POINTS, 8) for _, b in blobs])
    dies = np.repeat(np.arange(len(blobs), dtype=np.int32), POINTS)
    columns = {"col": dies, "row": dies, "subsite": pa.repeat("device", len(dies))}
    columns["frequency_hz"] = np.tile(MapRun.open(run).frequency, len(blobs))
    pq.write_table(pa.table(columns | {str(n): values[:, n] for n in range(8)}), out / "bare.parquet")


def exporting(folder: Path) -> None:
    (run, calibration), out = large_map(folder), folder / "export"
    vnalab.export(run, out)
    devices = [formats.read_network(path) for path in (out / "devices").iterdir()]

    def by_scikit_rf() -> None:
        for number, device in enumerate(devices):
            device.write_touchstone(str(out / f"{number}.s2p"))

    whole = partial(vnalab.export, run, out)
    again = partial(whole, calibration=replace(calibration), format="parquet")
    works = whole, by_scikit_rf, again, partial(bare_parquet, run, out)
    ours, theirs, parquet, bare = best_times(*(into_a_new_folder(out, work) for work in works))
    row(f"Exporting {len(devices):,} dies", POINTS, ours, "scikit-rf, Touchstone alone", theirs, 3, "")
    row("The same to Parquet, corrected again", POINTS, parquet, "reading and writing alone", bare, 0.5, "")


def report_size(folder: Path) -> None:
    calibration = noisy(100_001).solve("srm", uncertainty={"noise": 3e-4})
    megabytes = vnalab.report(calibration, folder / "report.html").stat().st_size / 1e6
    print(f"\nA report on SRM at 100,001 points takes {megabytes:.1f} MB.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Work | Points | vnalab, ms | Peer | Peer, ms | Times faster | Target | Met | |")
    print("|---" * 9 + "|")
    lrrm()
    srm()
    with tempfile.TemporaryDirectory() as scratch:
        for part in (applying, exporting, report_size):
            part(Path(scratch))
