"""One calibration with one fault in it."""

import shutil
import time

import numpy as np

import vnalab
from tests.helpers import calibrate, edit, impatient, run_folder

ANALYZER_FAULTS = [
    "dropped-connection",
    "late-reply",
    "truncated-block",
    "queued-error",
    "not-a-number",
    "front-panel",
]
PROBER_FAULTS = ["dropped-connection", "late-reply", "stage-alarm", "reset-in-motion", "lost-position"]


def message_counts(bench):
    """Of a calibration without faults, which later ones are compared with."""
    impatient(bench)
    edit(bench.bench_file, '"100 Hz"', '"100 kHz"')
    calibrate(bench, "lrm", "clean")
    return {"vna": bench.analyzer.faults.messages, "prober": bench.prober.faults.messages}


def survive(bench, instrument, fault, after):
    """Returns how it ended: missed, retried or resumed. Anything else fails an assertion."""
    faults = (bench.analyzer if instrument == "vna" else bench.prober).faults
    struck, outcome = len(faults.struck), "retried"
    shutil.rmtree(run_folder(bench), ignore_errors=True)
    bench.inject(instrument, fault, after)
    try:
        calibration = calibrate(bench, "lrm")
    except vnalab.InstrumentError as error:
        notes = " ".join(error.__notes__)
        assert "vnalab resume" in notes
        assert not bench.physics.in_contact or "SEPARATION IS NOT CONFIRMED" in notes
        time.sleep(faults.lateness * (fault == "late-reply"))
        calibration, outcome = vnalab.resume(run_folder(bench)), "resumed"
    faults.disarm()
    assert np.max(vnalab.compare(calibration, run_folder(bench, "clean")).bound) < 1e-9
    assert (bench.physics.in_contact, bench.damage) == (False, [])
    return outcome if len(faults.struck) > struck else "missed"
