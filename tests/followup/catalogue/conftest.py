"""A simulated campaign that has been searched and measured, and a browser."""

import json
import os
import runpy
import select
import shutil
import subprocess
import time
from types import SimpleNamespace

import pytest

from pipeline import script
from pulsequorum.base.bundle import ROOT
from pulsequorum.config.settings import Config
from pulsequorum.run.stages import completeness, inject

SETTINGS = {
    "search": {"dm_max": 600, "max_slides": 10},
    "injection": {"injected_dms": 1, "injected_shapes": ["plain"], "injected_snrs": [5, 8, 12, 20]},
}
_QUIET = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --remote-debugging-pipe --window-size=1400,950"""


@pytest.fixture(scope="session")
def benchmark():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        return SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "measure.py")))


@pytest.fixture(scope="session")
def analyse(benchmark):
    """Take an observation as far as its bursts and completeness, in `folder`."""

    def run(folder, observation):
        config, scan = Config.of(SETTINGS), folder / "scans" / "scan0001"
        benchmark.analyse(folder, observation, config)
        injections = scan / "injections.parquet"
        inject.run(scan / "spectra", injections, config, sefd_jy=observation.get("sefd_jy"))
        found = folder / "candidates.parquet"
        completeness.run([injections], folder / "completeness.parquet", candidates=found)
        return folder

    return run


@pytest.fixture(scope="session")
def campaign(shared, analyse, tmp_path_factory):
    """Two simulated stations, with two bursts of S/N 30 of each shape, among interference."""
    tool = runpy.run_path(str(shared.parent / "tools" / "campaign.py"))
    root, stations = tmp_path_factory.mktemp("campaign"), tool["ARRAYS"]["pair"]
    small = {"duration_s": 23, "sample_s": 1e-3, "channel_mhz": 2.0, "dms": (100, 250)}
    observation, bursts = tool["make"](root / "data", stations, snr=30, **small)
    observation["sefd_jy"] = {name: own[0] for name, own in stations.items()}
    folder = analyse(root / "results" / "night", observation)
    return SimpleNamespace(
        tool=tool,
        root=root,
        folder=folder,
        observation=observation,
        bursts=bursts,
        stations=stations,
    )


@pytest.fixture(scope="session")
def askap(shared, analyse, tmp_path_factory):
    observation = {"stations": {"AK": str(shared / "real/askap_frb.fil")}, "sefd_jy": {"AK": 2000}}
    return analyse(tmp_path_factory.mktemp("real") / "askap", observation)


@pytest.fixture(scope="session")
def stage():
    """Run a script on the products in `folder`, each of which is named like its flag."""

    def run(name, folder, output, products, *more, **swapped):
        paths = {key: folder / f"{key}.parquet" for key in products.split()}
        if "cutouts" in paths:
            paths["cutouts"] = folder / "scans" / "scan0001" / "cutouts.h5"
        flags = (f"--{key}={path}" for key, path in (paths | swapped).items())
        script(name, *flags, "--output", output, *more)
        return output

    return run


class Browser:
    """Headless Chromium, driven by its DevTools protocol through a pipe."""

    def __init__(self, program, folder):
        flags = [
            *_QUIET.split(),
            f"--user-data-dir={folder}",
            *["--no-sandbox"] * (not os.geteuid()),
        ]
        piped = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program]
        self.process = subprocess.Popen(
            [*piped, *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        )
        self.events, self._unread, self._count, self._session = [], b"", 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._next()).get("id") != self._count:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _next(self):
        while b"\0" not in self._unread:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium is silent"
            chunk = self.process.stdout.read(2**20)
            assert chunk, "Chromium has stopped"
            self._unread += chunk
        text, _, self._unread = self._unread.partition(b"\0")
        self.events.append(message := json.loads(text))
        return message

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def _load(self, method, **params):
        self.events.clear()
        self.call(method, **params)
        while not self.seen("Page.loadEventFired"):
            self._next()

    def open(self, path):
        self._load("Page.navigate", url=path.as_uri())

    def reload(self):
        self._load("Page.reload")

    def value(self, expression):
        result = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in result, result
        assert not self.seen("Runtime.exceptionThrown")
        return result["result"].get("value")

    def text(self, selector):
        return self.value(f"document.querySelector({json.dumps(selector)}).innerText")

    def press(self, *keys):
        for key in keys:
            typed = {"text": key} if len(key) == 1 else {}
            self.call("Input.dispatchKeyEvent", type="keyDown", key=key, **typed)
            self.call("Input.dispatchKeyEvent", type="keyUp", key=key)

    def download(self, key, path):
        """Press `key`, and wait for the file that it saves."""
        self.call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(path.parent))
        self.press(key)
        for _ in range(1200):
            if path.exists() and path.stat().st_size:
                return path
            time.sleep(0.05)
        pytest.fail(f"{path.name} was not saved")

    def close(self):
        self.process.terminate()
        self.process.communicate()


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    programs = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if not (program := next(filter(None, programs), None)):
        outcome = pytest.fail if os.environ.get("PULSEQUORUM_REQUIRE_SHARED") else pytest.skip
        outcome("needs chromium on the PATH")
    started = Browser(program, tmp_path_factory.mktemp("profile"))
    yield started
    started.close()
