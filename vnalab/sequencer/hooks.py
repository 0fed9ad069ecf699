"""The user's own code around each touchdown of a map, for bias supplies and the like."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

from vnalab.bench.interrupts import uninterrupted
from vnalab.errors import InputError, InstrumentError
from vnalab.wafers.layout import Target


def require_hook(hook: object) -> None:
    if not any(callable(getattr(hook, name, None)) for name in ("before", "after")):
        raise InputError("The hook has neither before(target) nor after(target). Define one or both.")


@contextmanager
def hooked(hook: object, target: Target) -> Iterator[dict[str, float | str]]:
    """`before` runs in contact, ahead of the sweep. `after` always follows, while still in contact.

    Either may return a dictionary, whose values are stored with the device.
    """
    values: dict[str, float | str] = {}
    try:
        values |= _call(hook, "before", target)
        yield values
    finally:
        with uninterrupted():
            values |= _call(hook, "after", target)


def _call(hook: object, name: str, target: Target) -> dict[str, float | str]:
    try:
        returned: Any = getattr(hook, name, lambda target: None)(target)
    except Exception as error:
        raise InstrumentError(
            f"The hook's {name}() failed at {target}: {error!r}. Correct it, or its instrument."
        ) from error
    items = returned.items() if isinstance(returned, Mapping) else ()
    return {str(key): float(value) if isinstance(value, Real) else str(value) for key, value in items}
