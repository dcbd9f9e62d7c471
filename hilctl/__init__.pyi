from .analysis.check import check
from .analysis.gains.feedforward import Feedforward
from .analysis.gains.fit import feedforward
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
from .experiment.experiment import Experiment
from .finding import Finding
from .journal.record import TrialRecord
from .journal.results import Results
from .loop.conformance import check_plant
from .loop.run import Run
from .loop.session import run
from .models.affine import AffineLocation, PiecewiseAffineModel
from .models.importing import from_system
from .models.linear import LinearModel
from .models.model import Model
from .models.piecewise import Location, PiecewiseModel
from .models.response import MeasuredModel
from .plant.protocol import Measurement, Plant, Setup
from .plant.sim import Simulation
from .service.client import Client
from .service.daemon import serve
from .service.keys import make_keys
from .service.protocol import Unreachable
from .signals.signal import Signal
from .tables.reading import read_signal

__all__ = [
    "Aborted",
    "AffineLocation",
    "Client",
    "Experiment",
    "Feedforward",
    "Finding",
    "HilctlError",
    "Identification",
    "InputError",
    "JournalError",
    "LimitError",
    "LinearModel",
    "Location",
    "MeasuredModel",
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
    "feedforward",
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
