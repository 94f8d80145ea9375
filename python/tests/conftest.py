"""The tests run on the installed wheel, each in an empty directory."""

import subprocess
import sys
from pathlib import Path

import pytest

COMMAND = Path(sys.executable).with_name("fairshare")
REPOSITORY = Path(__file__).parents[2]
SMALL = {"duration": "5s", "link": {"rate": "5Mbit"}, "flow": [{"rtt": "20ms..40ms", "count": 3}]}


@pytest.fixture(autouse=True)
def _in_an_empty_directory(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)


def command(args: str) -> subprocess.CompletedProcess[str]:
    """The wheel's command, with nothing on the PATH."""
    words = [COMMAND, *args.split()]
    return subprocess.run(words, capture_output=True, text=True, env={"PATH": "/none"}, check=False)


def pytest_runtest_setup(item: pytest.Item) -> None:
    probe = "unshare --net true || unshare --map-root-user --net true"
    if "needs_namespaces" in item.name and subprocess.run(probe, shell=True).returncode != 0:
        pytest.skip("no namespaces")
