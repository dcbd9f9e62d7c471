"""The page's server, as any program on this computer can reach it."""

import http.client
import json
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

import hilctl
from harness import STAGE, Process, program, wait_for, write

SAMPLES, SPIKE = 200_000, 123_457


class Site:
    def __init__(self, url):
        parts = urlsplit(url)
        self.host, self.token = parts.netloc, parts.query.removeprefix("token=")

    def fetch(self, path, method="GET", body=None, **headers):
        connection = http.client.HTTPConnection(self.host, timeout=30)
        connection.request(method, path, body, headers)
        with connection.getresponse() as response:
            return response.status, response.read(), response.headers

    def get(self, command):
        return json.loads(self.fetch(f"/{self.token}/api/{command}")[1])

    def post(self, command, **arguments):
        body = json.dumps({"clock": self.get("status")["clock"]} | arguments)
        reply = json.loads(self.fetch(f"/{self.token}/api/{command}", "POST", body)[1])
        if "ticket" not in reply:
            return reply
        return wait_for(lambda: "ok" in (r := self.get(f"outcome/{reply['ticket']}")) and r)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A long trial with one odd sample, served from its folder."""
    folder = tmp_path_factory.mktemp("stored")
    reference = np.sin(np.arange(SAMPLES) / 9e3)
    model = {"kind": "tf", "num": [1.0], "den": [1.0, 0.0], "ts": 1e-3}
    settings = {"model": model, "reference": reference, "law": {"kind": "p-type", "gain": 0.5}}
    experiment = hilctl.Experiment.from_settings(settings | {"limits": {"u_max": 9.0}})
    with hilctl.Run.create(experiment, folder / "run") as run:
        run.estimating, y = False, 0.5 * reference
        y[SPIKE] = -3
        run.ask()
        run.tell(y)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        with Process("watch", "--web", "--run", "run") as page:
            site = Site(page.first["url"])
            site.error, site.folder = reference - y, folder / "run"
            yield site


def test_only_the_token_from_our_own_origin_gets_anything(stored):
    token, port = stored.token, stored.host.partition(":")[2]
    inner = ["api/status", "api/input?trial=0", "plotly.js", "static/main.js"]
    paths = [f"/?token={token}", *(f"/{token}/{path}" for path in inner)]
    assert len(token) >= 32 and stored.host.startswith("127.0.0.1:")
    for path in paths:
        assert stored.fetch(path)[0] == stored.fetch(path, Host=f"localhost:{port}")[0] == 200
        wrong = [path.replace(token, other) for other in ("", token[:-1], f"{token}0", "%C3%A9")]
        answers = [stored.fetch(each) for each in wrong]
        for host in ("example.test", f"example.test:{port}", f"localhost.example.test:{port}", ""):
            answers.append(stored.fetch(path, Host=host))
        for origin in ("http://example.test", "null", "http://127.0.0.1:1"):
            answers.append(stored.fetch(path, "POST", Origin=origin))
            answers.append(stored.fetch(path, Origin=origin))
        [(status, body)] = {answer[:2] for answer in answers}
        assert status == 403 and token.encode() not in body


def test_the_page_may_load_nothing_from_elsewhere(stored):
    policy = stored.fetch(f"/?token={stored.token}")[2]["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert "http" not in policy and "*" not in policy


def test_a_long_trial_is_thinned_with_its_peak_and_zooms_to_its_samples(stored):
    error = stored.get("signals?trial=0&points=500")["result"]["signals"]["e"]
    [t], [values] = error["t"], error["values"]
    assert len(t) <= 500 and t[np.argmax(values)] == pytest.approx(SPIKE / 1000)
    assert values == stored.error[np.rint(np.multiply(t, 1000)).astype(int)].tolist()
    near = stored.get("signals?trial=0&start=123.4005&end=123.4995")["result"]["signals"]["e"]
    assert near["values"] == [stored.error[123_400:123_501].tolist()]
    upcoming = stored.get("signals")["result"]
    assert (upcoming["trial"], upcoming["limits"]["u_max"]) == (1, 9)
    assert max(upcoming["signals"]["u"]["values"][0]) == 0.5 * stored.error.max()


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("signals?trial=7", "no trial 7"),
        ("signals?trial=x", "number"),
        ("signals?trial=0&points=99999999", "points"),
        ("signals?trial=0&start=2&end=1", "before"),
        ("signals?trail=0", '"trial"'),
        ("images", "trial"),
        ("input?trial=7", "no trial 7"),
    ],
)
def test_a_wrong_request_names_its_cause(stored, query, cause):
    assert cause in stored.get(query)["error"]["message"]


def test_a_long_input_is_downloaded_whole(stored):
    with hilctl.Results(stored.folder) as results:
        results.export(0, "u.csv", signals="u")
    _, body, headers = stored.fetch(f"/{stored.token}/api/input?trial=0")
    assert body == Path("u.csv").read_bytes() and body.count(b"\n") == SAMPLES + 1
    assert headers["Content-Disposition"] == 'attachment; filename="input-0.csv"'


def test_a_stored_run_cannot_be_changed(stored):
    before = {path: path.read_bytes() for path in stored.folder.iterdir()}
    assert stored.get("status")["result"]["state"] == "stored"
    for command in ("discard", "rollback", "step", "preview", "stop"):
        assert "stored run" in stored.post(command, trial=0)["error"]["message"]
    assert {path: path.read_bytes() for path in stored.folder.iterdir()} == before


def test_the_pages_options_need_a_page_and_a_run(cli):
    assert cli("watch", "--run", "run").failed(2, "--web")
    assert cli("watch", "--web", "--run", "nothing").failed(2, "not a run")


@pytest.mark.system
def test_only_a_fresh_post_commands_the_daemon(daemon):
    served = daemon(write("stage.toml", STAGE))
    with Process("watch", "--web", "--address", served.address) as page:
        site = Site(page.first["url"])
        for command in ("step", "start", "stop", "preview", "shutdown", "tune"):
            assert site.fetch(f"/{site.token}/api/{command}")[0] in (404, 405)
        assert site.fetch(f"/{site.token}/api/shutdown", "POST")[0] == 404
        stale = site.get("status")["clock"] - 5
        assert "not up to date" in site.post("step", clock=stale)["error"]["message"]
        assert site.get("signals")["result"]["signals"] == {}
        with hilctl.Results("run") as results:
            assert [action.action for action in results.actions()] == ["serve"]

        assert site.post("step")["result"]["trial"] == 0
        assert "u" not in site.post("preview", signals=False)["result"]
        with hilctl.Results("run") as results:
            shown = site.get("signals?trial=0")["result"]["signals"]
            assert all(shown[k]["values"] == v.T.tolist() for k, v in results.signals(0).items())
        assert program("export", "run", "--signals", "u", "--out", "u.csv").status == 0
        assert site.fetch(f"/{site.token}/api/input?trial=0")[1] == Path("u.csv").read_bytes()
        assert site.post("stop", clock=stale)["result"]["state"] == "stopped"
        served.client.shutdown()
        wait_for(lambda: site.get("status")["result"]["state"] == "ended")
    wait_for(lambda: served.process.poll() == 0)
    assert not Path("run/journal.sqlite-wal").exists()
