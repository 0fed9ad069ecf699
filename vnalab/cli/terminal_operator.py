"""The operator at a terminal."""

import sys

from vnalab.cli.display import say
from vnalab.errors import Stopped
from vnalab.sequencer.operator import Answer, Prompt


def read_reply(keys: str) -> str | None:
    """One line from the operator, or None if nobody is there."""
    say(f"  {keys} > ", "cyan", end="")
    try:
        line = sys.stdin.readline() if sys.stdin else ""
    except (OSError, ValueError):
        line = ""
    if not line or not sys.stdin.isatty():
        say("")
    return line.strip() if line else None


def drop_typed_ahead() -> None:
    """An Enter pressed while the chuck moved must not answer a prompt that needs a person."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)


class TerminalOperator:
    def __init__(self, yes: bool) -> None:
        self._yes = yes

    def ask(self, prompt: Prompt) -> Answer:
        if prompt.routine and self._yes:
            return Answer()
        if not prompt.routine:
            drop_typed_ahead()
        say(prompt.text, "" if prompt.routine else "bold yellow")
        keys = ["Enter: go on" if prompt.routine else "Enter: done"]
        keys += ["a: all the rest"] if prompt.routine and prompt.standard else []
        keys += ["k: keep it as it is"] if prompt.retry else []
        keys += ["b: back", "r NAME: redo"] if prompt.measured else []
        while True:
            reply = read_reply(", ".join([*keys, "q: stop"]))
            if reply is None:
                hint = "Add --yes to run without prompts." if prompt.routine else "This step needs a person."
                raise Stopped(f"Stopped: there is nobody to answer. {hint}")
            word, _, name = reply.partition(" ")
            match word.lower():
                case "" | "y" | "yes":
                    return Answer()
                case "a" | "all" if prompt.routine:
                    self._yes = True
                    return Answer()
                case "k" | "keep" if prompt.retry:
                    return Answer("keep")
                case "b" | "back":
                    return Answer("back")
                case "r" | "redo" if name.strip():
                    return Answer("redo", name.strip())
                case "r" | "redo":
                    say(f"Add one of: {', '.join(prompt.measured) or 'nothing has been measured yet'}")
                case "q" | "quit" | "stop" | "n" | "no":
                    return Answer("stop")
