"""Stock-recruitment and population-dynamics models for statsmodels.

The public names are those of this module and of `smsr.datasets`. Every other module is private.
"""

from typing import TYPE_CHECKING, Any

from smsr import datasets
from smsr._version import __version__
from smsr.data.files.reader import read_data
from smsr.exceptions import BoundaryWarning, DataError, FormulaError
from smsr.models.base import FisheryModel
from smsr.models.curves import (
    BevertonHolt,
    Cushing,
    DensityIndependent,
    DerisoSchnute,
    MeanRecruitment,
    PellaTomlinsonRecruitment,
    Ricker,
    Segmented,
    Shepherd,
    register_curve,
    srr,
)
from smsr.models.dynamics import CatchEffort, Fox, PellaTomlinson, Schaefer, production
from smsr.models.many import fit_many
from smsr.models.population import PopulationModel
from smsr.models.recruitment import StockRecruitModel
from smsr.report.tables import Summary
from smsr.results.advice import ProjectionResults, ReferencePoints
from smsr.results.ar1 import AR1Results
from smsr.results.bootstrap import BootstrapResults, JackknifeResults
from smsr.results.comparison import Comparison, compare
from smsr.results.derived import DerivedResults
from smsr.results.fitted import ModelResults
from smsr.results.hypotheses import LikelihoodRatioTest
from smsr.results.population import PopulationResults
from smsr.results.prediction import PredictionResults
from smsr.results.profile import ProfileResults
from smsr.results.recruitment import StockRecruitResults
from smsr.results.schedule import AgeSchedule
from smsr.results.side_by_side import summary_col
from smsr.results.surface import SurfaceResults
from smsr.results.time_varying import TimeVaryingResults
from smsr.results.validation import CrossValidationResults, RetrospectiveResults
from smsr.storage.codec import RESTORERS as _RESTORERS
from smsr.storage.files import _unpickled, load, loads  # noqa: F401 (pickles name it)

if TYPE_CHECKING:
    from smsr.models.time_varying import TimeVaryingRicker

__all__ = [
    "AR1Results",
    "AgeSchedule",
    "BevertonHolt",
    "BootstrapResults",
    "BoundaryWarning",
    "CatchEffort",
    "Comparison",
    "CrossValidationResults",
    "Cushing",
    "DataError",
    "DensityIndependent",
    "DerisoSchnute",
    "DerivedResults",
    "FisheryModel",
    "FormulaError",
    "Fox",
    "JackknifeResults",
    "LikelihoodRatioTest",
    "MeanRecruitment",
    "ModelResults",
    "PellaTomlinson",
    "PellaTomlinsonRecruitment",
    "PopulationModel",
    "PopulationResults",
    "PredictionResults",
    "ProfileResults",
    "ProjectionResults",
    "ReferencePoints",
    "RetrospectiveResults",
    "Ricker",
    "Schaefer",
    "Segmented",
    "Shepherd",
    "StockRecruitModel",
    "StockRecruitResults",
    "Summary",
    "SurfaceResults",
    "TimeVaryingResults",
    "TimeVaryingRicker",
    "__version__",
    "compare",
    "datasets",
    "fit_many",
    "load",
    "loads",
    "production",
    "read_data",
    "register_curve",
    "srr",
    "summary_col",
]


def __getattr__(name: str) -> Any:
    # statsmodels' state-space code is slow to import, so it waits until it is wanted.
    if name == "TimeVaryingRicker":
        from smsr.models.time_varying import TimeVaryingRicker

        return TimeVaryingRicker
    raise AttributeError(f"module 'smsr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


_RESTORERS["time-varying model"] = lambda state: __getattr__("TimeVaryingRicker")._restored(state)
