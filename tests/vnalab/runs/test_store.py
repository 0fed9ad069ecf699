import sqlite3
from contextlib import closing

import pytest

import vnalab
from tests.helpers import calibrate, run_folder


def test_a_run_that_has_lost_an_entry_is_called_damaged(bench):
    calibrate(bench, "lrm")
    with closing(sqlite3.connect(run_folder(bench) / "run.sqlite")) as database, database:
        database.execute("DELETE FROM facts WHERE key = 'kind'")
    with pytest.raises(vnalab.InputError, match=r"run\.sqlite is damaged"):
        vnalab.resume(run_folder(bench))
