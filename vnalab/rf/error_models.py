"""Error models: what lies between the analyzer's receivers and the reference planes."""

from vnalab.rf.error_boxes import ErrorBoxes, RatioTerms
from vnalab.rf.leakage import LeakyTerms
from vnalab.rf.paths import PathTerms

ErrorModel = ErrorBoxes | RatioTerms | LeakyTerms | PathTerms
ERROR_MODELS: dict[str, type[ErrorModel]] = {
    model.kind: model for model in (ErrorBoxes, RatioTerms, LeakyTerms, PathTerms)
}
