"""The errors that users are meant to see. Each says what happened, where, and what to do."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class VnalabError(Exception):
    """Base of every error that the command line reports without a traceback."""

    exit_status = 1


class InputError(VnalabError):
    """A file, an argument or a set of standards cannot be used."""

    exit_status = 2


class MissingStandard(InputError):
    """More has to be measured before the method can be solved."""


class InstrumentError(VnalabError):
    """An analyzer or a prober is unreachable, or did not do as it was told."""

    exit_status = 4


class Stopped(VnalabError):
    """The operator stopped a run, or was needed and is not there. The run can be resumed."""

    exit_status = 130


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any InputError raised inside with the file or key that it concerns."""
    try:
        yield
    except InputError as error:
        if str(place):
            error.args = (f"{place}: {error}",)
        raise


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest choice, or else all of them."""
    known = list(choices)
    lowered = {choice.lower(): choice for choice in known}
    if close := difflib.get_close_matches(word.lower()[:200], lowered, n=1):
        return f"Did you mean '{lowered[close[0]]}'?"
    return f"Choose from: {', '.join(known)}." if known else "There are none to choose from."
