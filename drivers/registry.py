"""Finds and opens the driver that a bench file names."""

from collections.abc import Callable

from vnalab.bench.instruments import Analyzer, Prober
from vnalab.bench.settings import AnalyzerSettings, ProberSettings
from vnalab.drivers import pna
from vnalab.drivers.grbl import open_grbl
from vnalab.drivers.links import LinkFault, Links
from vnalab.drivers.scpi import Scpi
from vnalab.errors import InputError, InstrumentError, did_you_mean

_ANALYZERS = {"pna-x": (pna.MODELS, pna.Pna)}
_PROBERS: dict[str, Callable[[ProberSettings, Links], Prober]] = {"grbl": open_grbl}


def open_analyzer(settings: AnalyzerSettings, links: Links) -> Analyzer:
    driver = settings.driver.lower()
    if driver != "auto" and driver not in _ANALYZERS:
        raise InputError(f"vna.driver: there is no '{driver}'. {did_you_mean(driver, ['auto', *_ANALYZERS])}")
    scpi = Scpi(links.visa(settings.resource, settings.visa_library, settings.timeout), settings.timeout)
    try:
        identity = _identify(scpi)
        # Older Keysight units call themselves Agilent, so only the model counts.
        model = identity.partition(",")[2]
        for name, (models, analyzer) in _ANALYZERS.items():
            if driver == name or (driver == "auto" and models.match(model)):
                return analyzer(scpi, identity, settings)
        raise InstrumentError(
            f"{settings.resource} is '{identity:.80}', which no driver knows. "
            f"Check the address, or set vna.driver to one of: {', '.join(_ANALYZERS)}."
        )
    except BaseException:
        scpi.link.close()
        raise


def _identify(scpi: Scpi) -> str:
    try:
        reply = scpi.query("*IDN?")
    except LinkFault:
        reply = scpi.query("*IDN?")
    return ",".join(field.strip() for field in reply.strip('"').split(","))


def prober_opener(settings: ProberSettings) -> Callable[[ProberSettings, Links], Prober]:
    driver = settings.driver.lower()
    if driver not in _PROBERS:
        raise InputError(
            f"prober.driver: there is no '{driver}'. {did_you_mean(driver, ['manual', *_PROBERS])}"
        )
    return _PROBERS[driver]
