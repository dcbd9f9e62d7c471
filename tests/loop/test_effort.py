"""The effort that a trial stores, and the limits on it."""

import numpy as np
import pytest
from scipy import signal

import hilctl

N, GAIN = 100, 2.0
WAVE = np.sin(np.linspace(0, np.pi, N))[:, None] ** 4
LAG = {"kind": "tf", "num": [0.1], "den": [1, -0.9], "ts": 0.01}
CONTROLLER = {"kind": "tf", "num": [GAIN], "den": [1], "ts": 0.01}


def machine(u):
    return signal.lfilter([0, 0.09], [1, -0.9 + 0.09 * GAIN], u + GAIN * WAVE, axis=0)


def begin(limit, law="adaptive", model=LAG):
    settings = {"model": model, "controller": CONTROLLER, "reference": WAVE, "law": {"kind": law}}
    limits = {"effort_max": limit}
    return hilctl.Run.create(hilctl.Experiment.from_settings(settings | {"limits": limits}))


@pytest.mark.parametrize("model", [LAG, {"kind": "unknown", "ts": 0.01, "probe": 0.5}])
def test_the_effort_is_stored_and_ends_on_its_limit(model):
    with begin(1.1, model=model) as run:
        for _ in range(10):
            run.tell(y := machine(u := run.ask()))
        effort = run.signals(9)["effort"]
        np.testing.assert_allclose(effort, u + GAIN * (WAVE - y), atol=1e-9)
        assert effort.max() == pytest.approx(1.1, rel=0.02)


def test_a_law_that_ignores_the_limit_is_refused():
    with begin(1.0, "inverse") as run, pytest.raises(hilctl.LimitError, match="effort_max"):
        for _ in range(2):
            upcoming = run.preview()
            run.tell(machine(run.ask()))
    assert "effort_max" in upcoming.refusal
    assert [m.value > 1 > 0 > m.margin for m in upcoming.margins] == [True]


def test_the_feedback_alone_may_break_the_limit():
    with begin(0.5) as run:
        assert any("feedback alone" in note for note in run.tell(machine(run.ask())).notes)
        run.tell(machine(run.ask()))
        assert run.signals(1)["effort"].max() == pytest.approx(0.5, rel=0.1)
