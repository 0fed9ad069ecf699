"""The run store: a folder with one SQLite file. Each touchdown is one transaction.

The journal is the default rollback one, because runs often live on network shares, where WAL does not work.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from vnalab.bench.instruments import Stimulus, same_instrument
from vnalab.bench.settings import Bench
from vnalab.errors import InputError
from vnalab.files import Folder, PathLike, reason
from vnalab.kits.kit import Kit
from vnalab.rf.grid import describe_difference, same_grid
from vnalab.rf.paths import PathWaves
from vnalab.rf.waves import Waves
from vnalab.version import VERSION

RUN_VERSION = 1
DATABASE = "run.sqlite"
CALIBRATION = "calibration.vcal"

_APPLICATION_ID = int.from_bytes(b"VNAL")
_SCHEMA = (
    "CREATE TABLE facts (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
    "CREATE TABLE files (kind TEXT, name TEXT, content BLOB NOT NULL, PRIMARY KEY (kind, name))",
    """CREATE TABLE touchdowns (
        id INTEGER PRIMARY KEY, name TEXT NOT NULL, time TEXT NOT NULL, discarded INTEGER NOT NULL DEFAULT 0,
        ports INTEGER NOT NULL, a BLOB NOT NULL, b BLOB NOT NULL)""",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {RUN_VERSION}",
)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Run:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.calibration_file = folder / CALIBRATION

    @classmethod
    def open(cls, path: PathLike) -> Self:
        run = cls(Path(path))
        if not (run.folder / DATABASE).is_file():
            raise InputError(f"{path} is not a run: it has no {DATABASE}. Give the folder that was --out.")
        with run._transaction() as database:
            run._check_version(database)
        return run

    @classmethod
    def create(cls, path: PathLike, bench: Bench, kit: Kit, method: str) -> Self:
        """A run without a single touchdown is started afresh. Any other is never overwritten."""
        run = cls(Path(path))
        try:
            run.folder.mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} cannot be made a folder ({reason(error)}). Choose another --out."
            ) from None
        facts = {
            "kind": "calibration",
            "method": method,
            "manual": bench.prober is None,
            "vnalab": VERSION,
            "started": now(),
            "bench": str(Path(bench.origin).resolve()),
            "kit": str(Path(kit.origin).resolve()),
        }
        files = [("bench", "", bench.content), ("kit", "", kit.content)]
        files += [("kit file", name, content) for name, content in kit.folder.contents.items()]
        with run._transaction(write=True) as database:
            if database.execute("SELECT 1 FROM sqlite_master").fetchone():
                run._check_version(database)
                if database.execute("SELECT 1 FROM touchdowns").fetchone():
                    raise InputError(
                        f"{path} already holds a run. Go on with: vnalab resume {path}, or choose another --out."
                    )
                database.execute("DELETE FROM facts")
                database.execute("DELETE FROM files")
            else:
                for statement in _SCHEMA:
                    database.execute(statement)
            database.executemany("INSERT INTO files VALUES (?, ?, ?)", files)
            _put_facts(database, facts)
        return run

    @property
    def facts(self) -> dict[str, Any]:
        with self._transaction() as database:
            return {key: json.loads(text) for key, text in database.execute("SELECT key, json FROM facts")}

    def bench(self) -> Bench:
        return Bench.parse(self._files("bench")[""], f"{self.folder} (its copy of the bench file)")

    def kit(self) -> Kit:
        origin = Path(self.facts["kit"])
        folder = Folder(origin.parent, self._files("kit file"))
        return Kit.parse(self._files("kit")[""], folder, f"{self.folder} (its copy of {origin.name})")

    def bind(self, bench: Bench, analyzer: str, prober: str, stimulus: Stimulus) -> None:
        """Record the instruments. Once there are touchdowns, all others must come from the same ones."""
        sweep = {
            "if_bandwidth": stimulus.if_bandwidth,
            "power": stimulus.power,
            "averages": stimulus.averages,
        }
        if waves := self.waves():
            frequency, first = next(iter(waves.values())).frequency, self.facts["analyzer"]
            if not same_instrument(first, analyzer):
                raise InputError(
                    f"{self.folder} was begun on '{first}', not '{analyzer}'. Connect that, or start anew."
                )
            if not same_grid(frequency, stimulus.frequency):
                difference = describe_difference(stimulus.frequency, "the run", frequency)
                raise InputError(f"The analyzer {difference}. Start a new run.")
            return
        with self._transaction(write=True) as database:
            _put_facts(database, {"analyzer": analyzer, "prober": prober, "sweep": sweep})
            axis = stimulus.frequency.astype("<f8").tobytes()
            files = [("frequency", "", axis), ("bench", "", bench.content)]
            database.executemany("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", files)

    def add_touchdown(self, name: str, waves: Waves) -> None:
        a, b = (np.ascontiguousarray(wave, "<c16").tobytes() for wave in (waves.a, waves.b))
        with self._transaction(write=True) as database:
            database.execute("UPDATE touchdowns SET discarded = 1 WHERE name = ?", (name,))
            database.execute(
                "INSERT INTO touchdowns (name, time, ports, a, b) VALUES (?, ?, ?, ?, ?)",
                (name, now(), waves.ports, a, b),
            )

    def discard(self, name: str) -> None:
        """The waves stay in the file, but no longer count."""
        with self._transaction(write=True) as database:
            database.execute("UPDATE touchdowns SET discarded = 1 WHERE name = ?", (name,))
            database.execute("DELETE FROM facts WHERE key = 'finished'")

    def finish(self, calibration_file: Path) -> None:
        with self._transaction(write=True) as database:
            _put_facts(database, {"finished": now(), "calibration": calibration_file.name})

    def waves(self) -> dict[str, Waves]:
        """The touchdowns that count, by standard."""
        frequency = np.frombuffer(self._files("frequency").get("", b""), "<f8")

        routes = self.bench().routes

        def unpack(ports: int, *blobs: bytes) -> Waves:
            shape = (len(routes), 2, 2) if routes and ports > 2 else (ports, ports)
            a, b = (np.frombuffer(blob, "<c16").reshape(len(frequency), *shape) for blob in blobs)
            return PathWaves(frequency, a, b, routes) if routes and ports > 2 else Waves(frequency, a, b)

        with self._transaction() as database:
            rows = database.execute(
                "SELECT name, ports, a, b FROM touchdowns WHERE NOT discarded ORDER BY id"
            )
            return {name: unpack(*row) for name, *row in rows}

    def measured_times(self) -> dict[str, str]:
        with self._transaction() as database:
            return dict(database.execute("SELECT name, time FROM touchdowns WHERE NOT discarded ORDER BY id"))

    def _files(self, kind: str) -> dict[str, bytes]:
        with self._transaction() as database:
            return dict(database.execute("SELECT name, content FROM files WHERE kind = ?", (kind,)))

    def _check_version(self, database: sqlite3.Connection) -> None:
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise InputError(
                f"{self.folder / DATABASE} is not a vnalab run, or was never begun. Start a new run."
            )
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > RUN_VERSION:
            raise InputError(
                f"{self.folder} has format version {version}, newer than this vnalab reads. Upgrade vnalab."
            )

    @contextmanager
    def _transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        path = self.folder / DATABASE
        try:
            with closing(sqlite3.connect(path, timeout=10, isolation_level=None)) as database:
                database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield database
                database.execute("COMMIT")
        except sqlite3.OperationalError as error:
            raise InputError(
                f"{path} cannot be used ({error}). Check its access and the free space."
            ) from None
        except (sqlite3.DatabaseError, ValueError, TypeError) as error:
            raise InputError(
                f"{path} is damaged ({error}). Restore it from a copy, or start a new run."
            ) from None


def _put_facts(database: sqlite3.Connection, facts: Mapping[str, Any]) -> None:
    rows = [(key, json.dumps(value)) for key, value in facts.items()]
    database.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?)", rows)
