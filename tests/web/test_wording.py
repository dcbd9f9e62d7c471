"""The names and units that the page's server adds to a daemon's results."""

from hilctl.task.channels import Channel, Channels
from hilctl.web.wording import WORDED, channels_of

DROPLET = Channels([Channel("volume", "m^3")], [Channel("voltage", "V")])
TRIAL = {"nrmse": 0.5, "peak_error": 6e-15, "repeating_nrmse": 0.25, "noise_nrmse": None}


def test_one_outputs_figures_are_all_in_its_unit():
    worded = WORDED["history"]({"trials": [TRIAL | {"rms_errors": [3e-15]}]}, DROPLET)
    assert worded["trials"][0]["shown"] == {
        "errors": ["3 pL"],
        "peak": "6 pL",
        "repeating": "1.5 pL",
    }
    assert worded["outputs"][0]["labels"]["-15"] == "1 pL"


def test_a_margin_has_its_channels_name_and_unit():
    rate = {"limit": "u_rate", "signal": "the rate of u", "value": 1500.0, "bound": 2e3}
    [margin] = WORDED["preview"]({"margins": [rate | {"time": 0, "margin": 500}]}, DROPLET)[
        "margins"
    ]
    assert margin["shown"] == {
        "signal": "the rate of voltage",
        "value": "1.5 kV/s",
        "bound": "2 kV/s",
    }


def test_an_older_daemons_channels_have_the_titles_of_a_file():
    none = channels_of({"state": "idle"})
    assert WORDED["history"]({"trials": [TRIAL]}, none)["outputs"] == []
    upcoming = {"signals": {"u": {"values": [[1e-6], [2.0]]}}, "spectrum": None}
    axes = WORDED["signals"](upcoming | {"limits": {"u_min": None, "u_max": 3.0}}, none)["axes"][
        "u"
    ]
    assert [(axis["name"], axis["factor"]) for axis in axes] == [("u1", 1), ("u2", 1)]
