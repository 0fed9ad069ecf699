"""Teaching at a terminal."""

from vnalab.bench.limits import millimetres
from vnalab.cli.display import say
from vnalab.cli.terminal_operator import drop_typed_ahead, read_reply
from vnalab.errors import InputError, Stopped
from vnalab.quantities import parse_length
from vnalab.workflows.teaching import Lesson

HELP = """\
  x 2 mm, y -50 um   move over the substrate; the chuck is lowered first
  z 100 um           raise the chuck towards the probes; negative lowers it
  contact            the probes touch now: take this as the contact height
  touch, separate    go to the contact height, or away from it
  here NAME          port 1's probe is on this structure, die (COL,ROW) or origin. A second gives the rotation
  go NAME            move to a structure or a die
  place NAME         write the present position into the kit, as this structure's
  save               write the files and finish
  q                  finish without writing"""


def teach_at_terminal(lesson: Lesson) -> None:
    say(f"Teaching site '{lesson.teacher.site}'. Watch the probes through the microscope.\n{HELP}")
    while True:
        drop_typed_ahead()
        reply = read_reply(f"at {millimetres(*lesson.teacher.position)}")
        word, _, rest = ("q" if reply is None else reply).partition(" ")
        if word.lower() in ("q", "quit"):
            raise Stopped("Stopped. Nothing was written.")
        try:
            if word.lower() == "save":
                say("\n".join(lesson.save()), "green")
                return
            _carry_out(lesson, word.lower(), rest.strip())
        except InputError as error:
            say(str(error), "yellow")


def _carry_out(lesson: Lesson, word: str, rest: str) -> None:
    teacher = lesson.teacher
    match word:
        case "x":
            teacher.jog(_length(rest), 0.0)
        case "y":
            teacher.jog(0.0, _length(rest))
        case "z":
            teacher.rise(_length(rest))
        case "contact":
            teacher.mark_contact()
        case "touch":
            teacher.touch()
        case "separate":
            teacher.separate()
        case "here":
            lesson.mark(rest)
        case "go":
            teacher.go_to(lesson.point_of(rest))
        case "place":
            lesson.place(rest)
        case _:
            say(HELP)


def _length(text: str) -> float:
    try:
        return parse_length(text)
    except ValueError as error:
        raise InputError(f"{error}.") from None
