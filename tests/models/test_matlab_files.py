"""What a model's file states is used or refused, and rounding in its coefficients does no harm."""

from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from hilctl.errors import InputError
from hilctl.experiment.model_table import build_model, stored_model
from hilctl.models.importing import from_system
from hilctl.models.linear import LinearModel

TS = 0.001
TF = {"num": [0, 0, 9e4], "den": [1, 420, 9e4], "Ts": 0.0}
SS = {"A": [[0, 1], [-9e4, -420]], "B": [[0], [9e4]], "C": [[1, 0]], "D": 0, "Ts": 0.0}
U = np.random.default_rng(0).normal(size=50)


@pytest.fixture
def load(tmp_path):
    def load(variables, **keys):
        scipy.io.savemat(tmp_path / "m.mat", variables)
        return build_model({"kind": "mat", "file": "m.mat", "ts": TS} | keys, tmp_path)

    return load


def held(num, den, late=0):
    top, bottom, _ = scipy.signal.cont2discrete((num, den), TS)
    return np.r_[np.zeros(late), scipy.signal.lfilter(top[0], bottom, U)][: len(U)]


def responds(model, expected):
    np.testing.assert_allclose(model.simulate(U).ravel(), expected, atol=1e-7 * np.ptp(expected))


def test_delays(load):
    top, bottom, _ = scipy.signal.cont2discrete(([9e4], TF["den"]), TS)
    for variables in [
        TF | {"InputDelay": 0.004},
        SS | {"InputDelay": 0.001, "OutputDelay": 0.002, "ioDelay": 0.001},
        {"num": top, "den": bottom, "Ts": TS, "IODelay": 4},
        {"plant": SS | {"InputDelay": 0.004}, "ctrl": TF | {"InputDelay": 1.0, "Ts": 0.5}},
    ]:
        model = load(variables)
        responds(model, held([9e4], TF["den"], late=4))
        responds(stored_model(model.to_table()), held([9e4], TF["den"], late=4))
    with pytest.raises(InputError, match="a delay already"):
        load(TF | {"InputDelay": 0.004}, delay=0.004)


def test_a_descriptor_matrix(load):
    model = load(SS | {"E": np.diag([1.0, 2.0])})
    assert sorted(model.poles, key=np.imag) == pytest.approx([0.885 - 0.165j, 0.885 + 0.165j], 1e-3)
    responds(model, held([9e4], [2, 420, 9e4]))
    for other in ({"E": np.zeros((0, 0))}, {"E": 2.1e11}, {"e": U}, {"a": 3.0}):
        responds(load(SS | other), held([9e4], TF["den"]))


def test_powers_of_the_delay_operator(load):
    model = load({"num": [0.5], "den": [1, -0.5], "Ts": TS, "Variable": "z^-1"})
    responds(model, scipy.signal.lfilter([0.5], [1, -0.5], U))


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        (SS | {"E": np.diag([1.0, 0.0])}, "E is singular"),
        (SS | {"InternalDelay": 0.1}, "InternalDelay"),
        (SS | {"C": np.eye(2), "OutputDelay": [0, 0.1]}, "differ from one output"),
        (SS | {"Offsets": {"u": 1.0}}, "operating point"),
        (TF | {"delay": 4}, "seconds or in samples"),
        (TF | {"TimeUnit": "milliseconds"}, "TimeUnit"),
        (TF | {"OutputUnit": "mm"}, "OutputUnit"),
        (TF | {"num": np.ones((2, 2))}, "must be vectors"),
        ({"one": TF, "two": TF}, "several models"),
    ],
)
def test_what_cannot_be_used_is_refused(load, variables, cause):
    with pytest.raises(InputError, match=cause):
        load(variables)


@settings(max_examples=40, deadline=None)
@given(
    st.integers(15, 40),
    st.sampled_from([1, -1]),
    st.sampled_from([[1, 1], [1, 420, 9e4], [1, 3, 0]]),
    st.sampled_from([[1], [1e-18, 1], [1e-30, 0, 1]]),
)
def test_a_leading_coefficient_that_is_only_rounding(digits, sign, den, num):
    model = LinearModel.from_tf(num, [sign * 10.0**-digits, *den], ts=TS, continuous=True)
    responds(model, held([1], den))


def test_the_slow_pole_survives_in_every_form():
    den = [1e-17, 1, 1]
    for model in [
        LinearModel.from_tf([1], den, ts=TS, continuous=True),
        LinearModel.from_zpk([], [-1e17, -1], 1e17, ts=TS, continuous=True),
        LinearModel(*scipy.signal.tf2ss([1], den), ts=TS, continuous=True),
    ]:
        assert np.abs(model.poles).max() == pytest.approx(np.exp(-TS), abs=1e-9)
        responds(model, held([1], [1, 1]))
    responds(LinearModel.from_tf([1], [1e-17, 1, 0], ts=TS), np.r_[0, U[:-1]])


def test_a_real_fast_lag_still_delays_by_a_sample():
    responds(LinearModel.from_tf([1], [1e-12, 1], ts=TS, continuous=True), np.r_[0, U[:-1]])


def test_the_cases():
    cases, table = Path(__file__).parents[1] / "cases", {"kind": "mat", "ts": TS}
    delayed = build_model(table | {"file": "model_inputdelay.mat"}, cases)
    responds(delayed, held([9e4], TF["den"], late=4))
    descriptor = build_model(table | {"file": "model_descriptor.mat"}, cases)
    assert np.sort_complex(descriptor.poles) == pytest.approx(
        [0.885 - 0.165j, 0.885 + 0.165j], 1e-3
    )


def test_one_spelling_at_a_time(load, caplog):
    a, b, c = (SS[name] for name in "ABC")
    responds(load({"A": a, "B": b, "C": c, "d": 420.0, "Ts": 0.0}), held([9e4], TF["den"]))
    assert "d is taken as no part of the model in A, B, C" in caplog.text
    responds(load({"a": a, "b": b, "c": c, "E": np.eye(2) * 2, "Ts": 0.0}), held([9e4], TF["den"]))
    for names in ("abcd", "Abcd"):
        assert load(dict(zip(names, (a, b, c, 2.0), strict=True)) | {"Ts": 0.0}).d == 2


def test_two_models_are_refused_until_one_is_named(load):
    scalars = {"a": -1.0, "b": 420.0, "c": 9e4}
    for other in (scalars, {"parameters": scalars}, SS | {"D": 1.0}):
        with pytest.raises(InputError, match=r'two models.*form = "tf"'):
            load(TF | other)
        responds(load(TF | other, form="tf"), held([9e4], TF["den"]))
    for same in (SS, {"p": 1e5, "k": 3.0}):
        responds(load(TF | same), held([9e4], TF["den"]))


def test_a_system_with_no_timebase_says_what_it_is_taken_as(caplog):
    for system in (scipy.signal.lti([9e4], TF["den"]), control.tf([9e4], TF["den"])):
        responds(from_system(system, TS), held([9e4], TF["den"]))
    assert not caplog.text
    responds(from_system(control.tf([9e4], TF["den"], None), TS), held([9e4], TF["den"]))
    assert "dt=None, and is taken as continuous" in caplog.text
