from .analysis.check import Finding, check
from .analysis.identification.excitation import excitation
from .analysis.identification.identify import Identification, identify, identify_parameters
from .analysis.invert import invert
from .analysis.report.page import report
from .analysis.study import study
from .analysis.study_results import Study
from .errors import (
    Aborted,
    HilctlError,
    InputError,
    JournalError,
    LimitError,
    PlantError,
    RunStopped,
    SolverError,
    StateError,
)
from .models.affine import AffineLocation, PiecewiseAffineModel
from .models.importing import from_system
from .models.linear import LinearModel
from .models.model import Model
from .models.piecewise import Location, PiecewiseModel
from .service.client import Client
from .service.daemon import serve
from .service.keys import make_keys
from .service.protocol import Unreachable
from .signals.signal import Signal
from .tables.reading import read_signal
from .trials.conformance import check_plant
from .trials.experiment import Experiment
from .trials.loop import Run
from .trials.plant import Measurement, Plant, Setup
from .trials.record import TrialRecord
from .trials.results import Results
from .trials.session import run
from .trials.sim import Simulation

__all__ = [
    "Aborted",
    "AffineLocation",
    "Client",
    "Experiment",
    "Finding",
    "HilctlError",
    "Identification",
    "InputError",
    "JournalError",
    "LimitError",
    "LinearModel",
    "Location",
    "Measurement",
    "Model",
    "PiecewiseAffineModel",
    "PiecewiseModel",
    "Plant",
    "PlantError",
    "Results",
    "Run",
    "RunStopped",
    "Setup",
    "Signal",
    "Simulation",
    "SolverError",
    "StateError",
    "Study",
    "TrialRecord",
    "Unreachable",
    "check",
    "check_plant",
    "excitation",
    "from_system",
    "identify",
    "identify_parameters",
    "invert",
    "make_keys",
    "read_signal",
    "report",
    "run",
    "serve",
    "study",
]
