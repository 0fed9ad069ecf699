"""Finds and opens the drivers that a bench file names: ours, or another package's, by entry point."""

from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

from vnalab.bench.instruments import Analyzer, Prober
from vnalab.bench.settings import AnalyzerSettings, Bench, ProberSettings
from vnalab.drivers import pna, zva
from vnalab.drivers.analyzer import ScpiAnalyzer
from vnalab.drivers.grbl import open_grbl
from vnalab.drivers.links import LinkFault, Links
from vnalab.drivers.matrices import SwitchedAnalyzer
from vnalab.drivers.scpi import Scpi
from vnalab.drivers.sentio import open_sentio
from vnalab.drivers.velox import open_velox
from vnalab.errors import InputError, InstrumentError, did_you_mean

ProberOpener = Callable[[ProberSettings, Links], Prober]

_ANALYZERS = {"pna-x": (pna.MODELS, pna.Pna), "zva": (zva.MODELS, zva.Zva)}
_PROBERS: dict[str, ProberOpener] = {"grbl": open_grbl, "sentio": open_sentio, "velox": open_velox}


def open_analyzer(bench: Bench, links: Links) -> Analyzer:
    settings, driver = bench.vna, bench.vna.driver.lower()
    if driver != "auto" and driver not in _ANALYZERS:
        opener = _plug_in("vnalab.analyzers", "vna.driver", driver, ["auto", *_ANALYZERS])
        if bench.test_set:
            raise InputError(f"test_set: driver '{driver}' has to switch its own test set. Remove the table.")
        analyzer: Analyzer = opener(settings, links)
        return analyzer
    scpi = Scpi(links.visa(settings.resource, settings.visa_library, settings.timeout), settings.timeout)
    try:
        own = _recognise(scpi, settings)
        return SwitchedAnalyzer(own, bench, links) if bench.test_set else own
    except BaseException:
        scpi.link.close()
        raise


def _recognise(scpi: Scpi, settings: AnalyzerSettings) -> ScpiAnalyzer:
    try:
        reply = scpi.query("*IDN?")
    except LinkFault:
        reply = scpi.query("*IDN?")
    identity = ",".join(field.strip() for field in reply.strip('"').split(","))
    # Older Keysight units call themselves Agilent, so only the model counts.
    model, driver = identity.partition(",")[2], settings.driver.lower()
    for name, (models, analyzer) in _ANALYZERS.items():
        if driver == name or (driver == "auto" and models.match(model)):
            return analyzer(scpi, identity, settings)
    raise InstrumentError(
        f"{settings.resource} is '{identity:.80}', which no driver knows. "
        f"Check the address, or set vna.driver to one of: {', '.join(_ANALYZERS)}."
    )


def prober_opener(settings: ProberSettings) -> ProberOpener:
    driver = settings.driver.lower()
    return _PROBERS.get(driver) or _plug_in("vnalab.probers", "prober.driver", driver, ["manual", *_PROBERS])


def _plug_in(group: str, key: str, name: str, built_in: list[str]) -> Any:
    installed = {point.name.lower(): point for point in entry_points(group=group)}
    if name not in installed:
        raise InputError(f"{key}: there is no '{name}'. {did_you_mean(name, [*built_in, *installed])}")
    try:
        return installed[name].load()
    except Exception as error:  # Another package's import may fail in any way.
        raise InputError(
            f"{key}: '{name}' cannot be loaded ({error!r}). Install its package again."
        ) from None
