"""A teaching session: jogging under the safety rules, and writing what was taught into the user's files."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vnalab.bench.settings import XY, read_bench
from vnalab.editing import in_millimetres, update_table
from vnalab.errors import InputError
from vnalab.files import PathLike, require_writable
from vnalab.kits.kit import read_kit
from vnalab.quantities import parse_length
from vnalab.sequencer.events import Listener, ignore
from vnalab.sequencer.teaching import Teacher
from vnalab.wafers.die_maps import Cell
from vnalab.wafers.layout import lay_out, parse_cell
from vnalab.wafers.plan import WaferFile, read_wafer
from vnalab.workflows.connecting import connected_chuck


class Lesson:
    """Structures are named as in the kit. "origin" is the substrate's own (0, 0), and needs no kit.

    With a wafer file, dies are named "col,row", and those that are marked become its alignment.
    """

    def __init__(
        self, teacher: Teacher, bench_file: Path, kit_file: Path | None, wafer: WaferFile | None
    ) -> None:
        self.teacher = teacher
        self._bench_file, self._kit_file = bench_file, kit_file
        self._placed: dict[str, XY] = {}
        self._wafer, self._layout = wafer, None if wafer is None else lay_out(wafer)
        self._alignment: dict[Cell, dict[str, Any]] = {}

    def carry_out(self, word: str, rest: str) -> bool:
        """One of the commands that the terminal and the jog pad share. False if there is no such command."""
        teacher = self.teacher
        commands: dict[str, Callable[[], None]] = {
            "x": lambda: teacher.jog(_length(rest), 0.0),
            "y": lambda: teacher.jog(0.0, _length(rest)),
            "z": lambda: teacher.rise(_length(rest)),
            "contact": teacher.mark_contact,
            "touch": teacher.touch,
            "separate": teacher.separate,
            "here": lambda: self.mark(rest),
            "go": lambda: teacher.go_to(self.point_of(rest)),
            "place": lambda: self.place(rest),
        }
        commands.get(word, lambda: None)()
        return word in commands

    def describe(self) -> dict[str, Any]:
        """The site's keys that have been taught, as they would be written."""
        return {
            key: f"{value:.4f} deg" if key == "rotation" else in_millimetres(value)
            for key, value in self.teacher.taught().items()
        }

    def point_of(self, name: str) -> XY:
        if name == "origin":
            return 0.0, 0.0
        if self._layout is not None:
            point = complex(self._layout.point_of(parse_cell(name)))
            return point.real, point.imag
        position = self._placed.get(name) or read_kit(self._kit()).structure(name).position
        if position is None:
            raise InputError(
                f"'{name}' has no position in {self._kit_file}. Mark a structure that has one, or origin."
            )
        return position

    def mark(self, name: str) -> None:
        """Port 1's probe is on this structure or die now."""
        self.teacher.mark(self.point_of(name))
        if self._wafer is not None and name != "origin":
            mark = {"die": list(parse_cell(name)), "chuck": in_millimetres(self.teacher.position[:2])}
            if (height := self.teacher.height_marked_here()) is not None:
                mark["contact_height"] = in_millimetres(height)
            self._alignment[parse_cell(name)] = mark

    def place(self, name: str) -> None:
        """The structure under the probes now is this one; its position goes into the kit."""
        read_kit(self._kit()).structure(name)
        self._placed[name] = self.teacher.point_under_probe()

    def save(self) -> list[str]:
        """Returns what was written, in words."""
        site = self.describe()
        if not site and not self._placed:
            raise InputError("Nothing has been taught yet. Mark the contact height or a structure first.")
        aligned = self._save_alignment(site)
        if site:
            update_table(self._bench_file, ("sites", self.teacher.site), site)
        for name, position in self._placed.items():
            group = "devices" if name in read_kit(self._kit()).devices else "standards"
            update_table(self._kit(), (group, name), {"position": in_millimetres(position)})
        return [
            *aligned,
            *(
                f"{self._bench_file}: sites.{self.teacher.site}.{key} = {json.dumps(value)}"
                for key, value in site.items()
            ),
            *(
                f"{self._kit_file}: {name} at {json.dumps(in_millimetres(point))}"
                for name, point in self._placed.items()
            ),
        ]

    def _save_alignment(self, site: dict[str, Any]) -> list[str]:
        """An older alignment would overrule what has just been taught, so it is replaced or removed."""
        if self._wafer is None:
            return []
        path, marks = Path(self._wafer.origin), list(self._alignment.values())
        older = read_wafer(path).tables.alignment
        heights = sum("contact_height" in mark for mark in marks)
        if 0 < heights < len(marks):
            raise InputError(
                "Only some dies have a contact height. On each, mark the contact first and then the die."
            )
        if heights < (needed := min(3, sum(mark.contact_height is not None for mark in older))):
            raise InputError(
                f"{path} holds the wafer's tilt, which would be lost. Mark the contact on {needed} dies, "
                "or remove the alignment from that file."
            )
        if len(marks) > 1:
            height = {"aligned_height": site["contact_height"]} if heights else {}
            update_table(path, (), {"alignment": marks} | height)
            return [f"{path}: alignment of {len(marks)} dies"]
        if older:
            update_table(path, (), {"alignment": []})
            return [f"{path}: its older alignment is removed"]
        return []

    def _kit(self) -> Path:
        if self._kit_file is None:
            raise InputError("Structures are named in a kit. Give it with --kit, or mark origin.")
        return self._kit_file


def _length(text: str) -> float:
    try:
        return parse_length(text)
    except ValueError as error:
        raise InputError(f"{error}.") from None


@contextmanager
def teaching(
    bench: PathLike,
    site: str,
    kit: PathLike | None = None,
    wafer: PathLike | None = None,
    emit: Listener = ignore,
) -> Iterator[Lesson]:
    """A wafer file names its own site."""
    plan = None if wafer is None else read_wafer(wafer)
    site = site if plan is None else plan.tables.site
    settings = read_bench(bench).with_site(site)
    require_writable(Path(bench))
    if kit is not None:
        read_kit(kit)
    with connected_chuck(settings, emit) as chuck:
        yield Lesson(Teacher(chuck, settings, site), Path(bench), None if kit is None else Path(kit), plan)
