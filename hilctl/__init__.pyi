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
from .models.linear import LinearModel
from .models.model import Model
from .service.client import Client
from .service.daemon import serve
from .service.protocol import Unreachable
from .signals.signal import Signal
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
    "HilctlError",
    "InputError",
    "JournalError",
    "LimitError",
    "LinearModel",
    "Measurement",
    "Model",
    "PiecewiseAffineModel",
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
    "TrialRecord",
    "Unreachable",
    "run",
    "serve",
]
