"""What the adaptive law keeps in the journal from one trial to the next."""

from dataclasses import dataclass, field


@dataclass
class Memory:
    trials: int = 0
    # The trial that the last step began from, and the mean squared error that it promised.
    base: int | None = None
    promised: float = 0.0
    best: int | None = None
    setbacks: int = 0
    # The share of the error that a step asks for, and its damping as a share of ‖G‖².
    length: float = 1.0
    damping: float = 1e-6
    corrected: bool = True
    gains: list[float] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)  # of the outputs
    first_error: float = 0.0
    # Steps, as pairs of trials: the latest, and the latest that stood out from the noise.
    recent: list[tuple[int, int]] = field(default_factory=list)
    telling: list[tuple[int, int]] = field(default_factory=list)
    telling_next: bool = False
    parameters: dict[str, float] = field(default_factory=dict)
    refitted_at: int = 0
    taps: list[list[list[float]]] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    # As an NRMSE.
    noise: float | None = None
    # The lowest mean squared error that was a real gain, and the count of trials then.
    record: float | None = None
    record_at: int = 0
    said: dict[str, str] = field(default_factory=dict)
