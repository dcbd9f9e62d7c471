import contextlib
import tomllib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import hilctl
from harness import STAGE
from hilctl.settings import assign, parse_assignments

scalars = st.booleans() | st.integers(-5, 200) | st.floats() | st.text(max_size=5)
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=5,
)
KEYS = """trials seed model model.num model.den model.ts model.kind model.continuous reference
reference.moves reference.initial plant plant.ts plant.kind plant.model law law.kind law.gain
law.filter law.filter.num law.edge_mask limits limits.u_max limits.u_rate guard presets rates
first_input first_input.values"""


@settings(max_examples=400)
@given(st.sampled_from(KEYS.split()), values)
def test_any_value_gives_an_experiment_or_an_input_error(key, value):
    with contextlib.suppress(hilctl.InputError):
        experiment = hilctl.Experiment.from_settings(assign(tomllib.loads(STAGE), key, value))
        assert len(experiment.reference) > 1


@given(st.floats(allow_nan=False) | st.integers(-(2**62), 2**62))
def test_numbers_in_assignments_are_exact(number):
    assert parse_assignments([f"a.b={number!r}"]) == {"a.b": number}


def test_text_in_assignments_needs_no_quotes():
    assignments = ["port=/dev/ttyACM0", "address = tcp://127.0.0.1:5", "kind=p-type"]
    assert list(parse_assignments(assignments).values()) == [
        "/dev/ttyACM0",
        "tcp://127.0.0.1:5",
        "p-type",
    ]


def test_numpy_scalars_serve_as_settings():
    changes = {"seed": np.int64(3), "limits.u_max": [np.float32(8)], "law.gain": np.float64(0.5)}
    with hilctl.Run.create(hilctl.Experiment.load("printhead", changes), "run") as run:
        assert run.tune({"gain": np.float64(0.25)})["gain"] == 0.25
    stored = hilctl.Experiment.load("run")
    assert (stored.seed, stored.limits.u_max, stored.law["gain"]) == (3, [8.0], 0.5)
