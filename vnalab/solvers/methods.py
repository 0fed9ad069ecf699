"""The methods, by the names that jobs and commands use."""

from vnalab.errors import InputError, did_you_mean
from vnalab.solvers import srm
from vnalab.solvers.method import Method

METHODS = {method.name: method for method in (srm.SRM, srm.SRM_HALF)}


def method_named(name: str) -> Method:
    key = name.strip().lower()
    if key not in METHODS:
        raise InputError(f"unknown method '{name}'. {did_you_mean(key, METHODS)}")
    return METHODS[key]
