"""Guided calibration and measurement on an on-wafer RF bench.

The names in `__all__` are the public interface; docs/python.md describes them. The subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vnalab.errors import InputError, InstrumentError, Stopped, VnalabError
from vnalab.version import VERSION as __version__

if TYPE_CHECKING:
    from vnalab.calibration.calibration import Calibration
    from vnalab.calibration.findings import Finding
    from vnalab.jobs.job import Job
    from vnalab.sequencer.events import Event
    from vnalab.sequencer.operator import Answer, Operator, Prompt
    from vnalab.workflows.guided import calibrate, dry_run, resume
    from vnalab.workflows.measuring import measure
    from vnalab.workflows.offline import (
        apply_to_files,
        compare,
        export,
        import_kit,
        load_calibration,
        read_job,
        solve,
    )

# Imported on first use, so that `vnalab --help` does not wait for numpy and scikit-rf.
_MODULES = {
    "calibration.calibration": ("Calibration",),
    "calibration.findings": ("Finding",),
    "jobs.job": ("Job",),
    "sequencer.events": ("Event",),
    "sequencer.operator": ("Answer", "Operator", "Prompt"),
    "workflows.guided": ("calibrate", "dry_run", "resume"),
    "workflows.measuring": ("measure",),
    "workflows.offline": (
        "apply_to_files",
        "compare",
        "export",
        "import_kit",
        "load_calibration",
        "read_job",
        "solve",
    ),
}

__all__ = [
    "Answer",
    "Calibration",
    "Event",
    "Finding",
    "InputError",
    "InstrumentError",
    "Job",
    "Operator",
    "Prompt",
    "Stopped",
    "VnalabError",
    "__version__",
    "apply_to_files",
    "calibrate",
    "compare",
    "dry_run",
    "export",
    "import_kit",
    "load_calibration",
    "measure",
    "read_job",
    "resume",
    "solve",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"vnalab.{module}"), name)
    raise AttributeError(f"module 'vnalab' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
