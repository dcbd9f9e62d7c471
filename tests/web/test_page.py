"""The live page, in Chromium."""

import io
import signal
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains

import hilctl
from browser import LAPTOP, TABLET
from harness import SCRIPTED, STAGE, Process, as_flags, wait_for, write
from legibility import faults

pytestmark = pytest.mark.system
MARKUP = '<img src=x onerror="window.hacked=1"><b>bold</b> & </td>'


def shows_error_of(page, trial):
    with hilctl.Results("run") as results:
        error = results.signals(trial)["e"][:, 0].tolist()
    wait_for(lambda: page.traces("signals").get("e", [0, 0])[1] == error)


def test_it_follows_a_run_and_its_controls_steer_it(page, watch, daemon):
    served = daemon(write("stage.toml", STAGE), "--set", "limits.u_max=1")
    server = watch("--address", served.address)
    page.click("step")
    page.shows("trial-title", "Trial 0")
    served.client.start()  # as another operator
    page.shows("summary", "4 of 4 trials")
    shows_error_of(page, 3)
    errors = [record.nrmse for record in served.client.history()]
    assert page.traces("convergence")["Measured"] == [[0, 1, 2, 3], errors]
    upcoming = served.client.preview().u[:, 0].tolist()
    wait_for(lambda: page.traces("next")["u"][1] == upcoming)
    page.shows("margins", "u_max = 1")
    page.shows("verdict-title", "after trial 3")
    assert page.text("verdict") == served.client.status()["verdict"]["text"]
    assert page.traces("next")["u_max"][1] == [1, 1] and page.traces("spectrum")

    for width in (768, 1024, 1366):
        page.fits(width)
        assert faults(page.driver) == []

    page.click("earlier")
    shows_error_of(page, 2)
    page.click("discard", "yes")
    page.shows("trial-title", "Trial 2, discarded")
    page.click("earlier")
    page.shows("trial-title", "Trial 1")
    page.click("rollback", "yes")
    page.shows("next-title", "from trial 1")
    page.click("compute")
    wait_for(lambda: page.traces("next")["u"][1] == served.client.preview().u[:, 0].tolist())

    page["count"].send_keys("100000")
    page.click("start", "pause")
    assert served.reaches("idle")["trials"] < 100_000 and "Trial 1" in page.text("trial-title")
    assert page.driver.get_log("browser") == []
    loaded = page.driver.execute_script("return performance.getEntries().map((each) => each.name)")
    origin = server.first["url"].partition("?")[0]
    assert all(name.startswith(origin) for name in loaded if "://" in name)


def test_stop_reaches_the_rig_in_the_middle_of_a_trial(page, watch, daemon):
    long = "reference.duration=20", "law.kind=repeat"
    with Process("emulate", "printhead", "--boot", "0") as rig:
        served = daemon("printhead-rig", *as_flags([*rig.first["set"], *long]))
        watch("--address", served.address)
        assert page.text("safety") == "Confirmed safe" and not page["step"].is_enabled()
        page.click("arm", "yes", "step")
        page.shows("phase", "Homing")
        page.shows("phase", "Running, ")
        assert page.text("safety") == "May be on"
        page.click("stop")
        wait_for(lambda: rig.read()["event"] == "start")
        assert rig.read()["event"] == "abort"
        page.shows("safety", "Confirmed safe")
        assert (page.text("state"), served.client.status()["trials"]) == ("Stopped", 0)
        page.click("reset")
        page.shows("state", "Disarmed")


def test_commands_that_wait_neither_hold_up_stop_nor_repeat(page, watch, daemon):
    real_time = as_flags(["plant.real_time=true", "reference.duration=100"])
    served = daemon(write("stage.toml", STAGE), *real_time)
    watch("--address", served.address)
    page.driver.execute_script(
        "for (let i = 0; i < 2; i++) document.getElementById('step').click()"
    )
    page.shows("phase", "Running")
    # More than the browser has connections, as from several tabs.
    api = "import(document.querySelector('script').src.replace('main', 'api'))"
    page.driver.execute_script(
        f"{api}.then(({{ post }}) => [...Array(9)].map(() => post('discard', {{ trial: 0 }})))"
    )
    page.shows("waiting", "Discard is not done yet")
    page.click("stop")
    assert served.reaches("stopped")["trials"] == 0
    page.shows("reason", "The operator sent stop.")
    with hilctl.Results("run") as results:
        assert [action.action for action in results.actions()].count("step") == 1


def test_it_says_when_it_has_lost_the_daemon_or_its_server(page, watch, daemon):
    served = daemon(write("stage.toml", STAGE))
    server = watch("--address", served.address)
    served.process.send_signal(signal.SIGSTOP)
    page.shows("lost", "The daemon is lost")
    assert page.text("safety") == "Plant: not known" and not page["step"].is_enabled()
    served.process.send_signal(signal.SIGCONT)
    page.shows("state", "Idle")
    served.kill()
    page.shows("state", "No connection")
    page.click("stop")
    page.shows("unstopped", "emergency stop")
    server.kill()
    page.shows("lost", "server does not answer")


def test_a_shutdown_is_no_loss_and_does_not_vouch_for_the_next_daemon(page, watch, daemon):
    served = daemon(write("scripted.toml", SCRIPTED))
    watch("--address", served.address)
    served.client.shutdown()
    page.shows("state", "Shut down")
    assert page.text("safety") == "Was confirmed safe at shutdown"
    assert not page["lost"].is_displayed() and not page["arm"].is_enabled()
    served.process.wait()
    second = daemon("scripted.toml", address=served.address)
    page.shows("state", "Disarmed")
    second.kill()
    page.shows("lost", "The daemon is lost")
    assert page.text("safety") == "Plant: not known" and not page["ended"].is_displayed()


def test_while_it_loads_it_does_not_say_that_anything_is_missing(page, watch):
    hilctl.run(hilctl.Experiment.load(write("stage.toml", STAGE)), "run")
    server = watch("--run", "run")
    with page.blocking("*/api/history*", "*/api/signals*"):
        page.open(server.first["url"])
        wait_for(lambda: page.driver.execute_script("return Boolean(window.Plotly)"))
        page.shows("verdict-title", "Verdict")
        assert page.text("no-next") == page.text("no-trials") == "Loading…"
    wait_for(lambda: page.traces("next") and page.traces("convergence"))


def test_a_stored_run_has_no_controls_and_markup_stays_text(page, watch):
    png = io.BytesIO()
    Image.new("L", (8, 6)).save(png, "PNG")

    class Marked(hilctl.Simulation):
        def simulate(self, u, rng):
            return hilctl.Measurement(u + 1e-3, notes=(MARKUP,), images={MARKUP: png.getvalue()})

    changes = {"name": MARKUP, "trials": 1, "reference.duration": 100.0, "law.kind": "repeat"}
    hilctl.run(hilctl.Experiment.load(write("e.toml", STAGE), changes), "<i>run", plant=Marked())
    watch("--run", "<i>run")
    for part in ("notes", "trials", "images"):
        page.shows(part, MARKUP)
    assert page["name"].get_property("textContent") == MARKUP
    assert page.text("run") == str(Path("<i>run").absolute())
    script = "return [window.hacked, [...document.images].map((image) => image.naturalWidth)]"
    assert page.driver.execute_script(script) == [None, [8]]
    buttons = "stop step start pause arm reset discard rollback compute"
    assert not any(page[name].is_displayed() for name in buttons.split())

    ActionChains(page.driver).drag_and_drop_by_offset(page["signals"], 60, 0).perform()
    t = wait_for(lambda: (t := page.traces("signals")["e"][0])[0] > 0 and t)
    assert np.allclose(np.diff(t), 0.01) and t[-1] - t[0] < 15
    page.click("unzoom")
    wait_for(lambda: page.traces("signals")["e"][0][0] == 0)


@pytest.mark.parametrize("size", [LAPTOP, TABLET])
def test_stop_is_always_within_reach(page, watch, daemon, size):
    served = daemon(write("stage.toml", STAGE))
    served.client.step()
    watch("--address", served.address)
    page.resize(size)
    page.click("discard")
    script = """
        scrollTo(0, 1e6);
        const { x, y, width, height } = document.getElementById("stop").getBoundingClientRect();
        const fits = document.documentElement.scrollWidth <= innerWidth;
        return fits && document.elementFromPoint(x + width / 2, y + height / 2).id;
    """
    assert wait_for(lambda: page.driver.execute_script(script)) == "stop"
