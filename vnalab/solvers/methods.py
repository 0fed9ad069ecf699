"""The methods, by the names that jobs and commands use."""

from vnalab.errors import InputError, did_you_mean
from vnalab.solvers import crosstalk, lrm, lrrm, multiport, solt, srm, trl, trm
from vnalab.solvers.method import Method

METHODS = {
    method.name: method
    for method in (
        srm.SRM,
        srm.SRM_HALF,
        lrm.LRM,
        lrm.LRMM,
        lrrm.LRRM,
        trm.TRM,
        crosstalk.CROSSTALK,
        trl.TRL,
        trl.MULTILINE_TRL,
        solt.SOLT,
        solt.SOLR,
        *multiport.METHODS,
    )
}


def method_named(name: str) -> Method:
    key = name.strip().lower()
    if key not in METHODS:
        raise InputError(f"unknown method '{name}'. {did_you_mean(key, METHODS)}")
    return METHODS[key]
