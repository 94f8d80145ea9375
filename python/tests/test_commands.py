"""The functions give what the commands give."""

import json
import multiprocessing
import re
import shutil
import warnings
from pathlib import Path

import fairshare
import numpy
import pytest
from conftest import REPOSITORY, SMALL, command


def test_a_comparison_equals_the_commands_json_and_table() -> None:
    results = fairshare.compare("join", on="sim", queues=["red", "egcn"], rules=["reno"], seeds=5)
    assert list(Path().iterdir()) == []
    args = "compare join --on sim --queue red --queue egcn --rule reno --seeds 5"
    assert results.summary == json.loads(command(f"{args} --json").stdout)
    assert str(results) + "\n" == command(args).stdout
    runs = results.summary["results"]
    assert list(results.runs.fairness) == [run["fairness"] for run in runs]
    assert set(results.flows.flow) == {1, 2, 3, 4}
    assert set(results.link.setup) == {"red/reno", "egcn/reno"}
    assert results.per_flow.throughput_bps.iloc[-1] == runs[-1]["flows"][-1]["throughput_bps"]


def test_a_dict_a_file_and_a_directory_are_one_scenario() -> None:
    Path("one.trace").write_text("2\n")
    Path("s.toml").write_text(
        'duration = "4s"\nperiods = ["1s", "2s"]\nlink = { trace = "one.trace", loss = "0.1%" }\n'
        'flow = [{ rtt = "30ms", count = 2, ecn = false, name = "é" }]\n'
    )
    flow = {"rtt": "30ms", "count": numpy.int64(2), "ecn": False, "name": "é", "size": None}
    link = {"trace": Path("one.trace"), "loss": "0.1%"}
    as_dict = {"link": link, "flow": [flow], "duration": "4s", "periods": ("1s", "2s")}
    found = [
        fairshare.compare(scenario, on="sim", queues="red", out=out).summary["results"]
        for scenario, out in [(as_dict, "out"), (Path("s.toml"), None), ("out", None)]
    ]
    assert found[0] == found[1] == found[2]
    assert found[0][0]["links"][0]["capacity_bps"] == pytest.approx(6e6, rel=0.01)


def test_results_are_saved_and_loaded_and_outlive_their_directory() -> None:
    results = fairshare.compare(SMALL, on="sim", queues="red", out="out")
    fairshare.compare(SMALL, on="sim", queues="egcn", out="out", overwrite=True)
    results.save("kept")
    loaded = fairshare.load("kept")
    assert loaded.summary == results.summary
    assert loaded.flows.equals(results.flows) and set(loaded.flows.setup) == {"red/reno"}
    assert len(fairshare.load("kept", "out").runs) == 2
    with pytest.raises(fairshare.InputError, match="cannot be pooled"):
        fairshare.load("kept", "out", pool=True)
    with pytest.raises(fairshare.InputError, match="out is in use"):
        results.save("out")


@pytest.mark.parametrize("source", ["comparison", "sweep", "stats.jsonl"])
def test_what_the_first_release_saved_is_loaded(source: str) -> None:
    assert len(fairshare.load(REPOSITORY / "tests/report/format-1" / source).runs) > 0


def test_a_sweep_equals_the_commands_and_has_its_heat_map() -> None:
    vary = {"link.rate": ["2Mbit", "4Mbit"], "flow.count": range(2, 4)}
    results = fairshare.sweep("equal-rtt", vary, queues="red", set={"duration": "4s"})
    printed = command(
        "sweep equal-rtt --vary link.rate=2Mbit,4Mbit --vary flow.count=2,3 --queue red"
        " --set duration=4s --out out --json"
    )
    assert results.summary == json.loads(printed.stdout)
    assert list(results.runs["link.rate_bps"]) == [2e6, 2e6, 4e6, 4e6]
    figure = results.figures["fairness-red-reno-heat-map"]
    assert figure._repr_svg_().startswith("<svg")
    assert list(figure.data.iloc[:, 2]) == pytest.approx(list(results.runs.fairness), abs=1e-5)
    with pytest.raises(fairshare.Error, match="a sweep has no flows"):
        _ = results.flows


@pytest.mark.parametrize("on", ["sim", "veth"])
@pytest.mark.parametrize(
    ("keywords", "args"),
    [
        ({"queues": ["rde"]}, "--queue rde"),
        ({"rules": ["aimd:beta=7"]}, "--rule aimd:beta=7"),
        ({"set": {"link.rate": "fast"}}, "--set link.rate=fast"),
        ({"scenario": "no-such.toml"}, "no-such.toml"),
        ({"seeds": 0}, "--seeds 0"),
    ],
)
def test_wrong_input_has_the_commands_message(on: str, keywords: dict, args: str) -> None:
    with pytest.raises(fairshare.InputError) as caught:
        fairshare.compare(on=on, **keywords)
    printed = command(f"compare --on {on} {args}")
    assert printed.returncode == 2
    assert printed.stderr.startswith(f"error: {caught.value}\n")


def test_a_fault_in_a_dict_is_pointed_at() -> None:
    with pytest.raises(ValueError, match="did you mean `rate`") as caught:
        fairshare.compare({**SMALL, "link": {"rtae": "5Mbit"}}, on="sim")
    assert 'rtae = "5Mbit"' in str(caught.value)


def test_a_warning_reaches_those_who_never_print_the_table() -> None:
    idle = {**SMALL, "flow": [{"rtt": "20ms", "constant": "1Mbit"}]}
    with pytest.warns(fairshare.ResultWarning) as caught:
        results = fairshare.compare(idle, on="sim", queues="red")
    assert results.summary["results"][0]["warnings"][0] in results.warnings
    assert [str(it.message) for it in caught] == results.warnings
    assert caught[0].filename == __file__


@pytest.mark.parametrize("kind", ["comparison", "sweep"])
@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_results_of_an_earlier_release_are_loaded(release: str, kind: str) -> None:
    stored = Path(shutil.copytree(REPOSITORY / "tests/report" / release / kind, "stored"))
    runs = json.loads((stored / "summary.json").read_text())["results"]
    assert list(fairshare.load(stored).runs.packets) == [run["packets"] for run in runs] != []


def test_an_evaluation_of_an_earlier_release_is_loaded() -> None:
    stored = Path(shutil.copytree(REPOSITORY / "tests/report/format-2/evaluation", "stored"))
    # The real report is too large to keep.
    (stored / "report.html").write_text("<!doctype html>")
    checks = json.loads((stored / "summary.json").read_text())["checks"]
    assert list(fairshare.load(stored).checks.verdict) == [it["verdict"] for it in checks] != []


def test_an_evaluation_equals_the_commands_and_is_loaded() -> None:
    evaluation = fairshare.evaluate(queue="codel", quick=True, rate="2Mbit")
    printed = command("evaluate --queue codel --quick --rate 2Mbit --out out --json")
    assert evaluation.summary == json.loads(printed.stdout) == fairshare.load("out").summary
    assert list(evaluation.checks.verdict) == [it["verdict"] for it in evaluation.summary["checks"]]


def test_an_unmet_expectation_is_an_assertion_that_has_the_results() -> None:
    fairshare.compare(SMALL, on="sim", queues="red", expect="fairness>0.5")
    with pytest.raises(AssertionError, match="utilization") as caught:
        fairshare.compare(SMALL, on="sim", queues="red", expect=["fairness>0.5", "utilization<0.1"])
    assert caught.value.results.runs.utilization[0] > 0.1


def test_a_command_in_a_scenario_needs_leave() -> None:
    with pytest.raises(fairshare.InputError, match="--allow-run"):
        fairshare.compare({**SMALL, "flow": [{"rtt": "20ms", "run": "touch ran"}]}, queues="red")
    assert not Path("ran").exists()


def fairness(seed: int) -> float:
    return fairshare.compare(SMALL, on="sim", queues="red", seed=seed).runs.fairness[0]


def test_it_still_runs_after_a_fork() -> None:
    here = fairness(2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(fairness, [2]).get(timeout=60) == here


@pytest.mark.parametrize(
    ("name", "function"), [(it, getattr(fairshare, it)) for it in ["compare", "sweep", "evaluate"]]
)
def test_every_option_of_a_command_is_a_keyword(name: str, function: object) -> None:
    options = re.findall(r"^ +(?:-\w, )?--([\w-]+)", command(f"{name} -h").stdout, re.MULTILINE)
    keywords = function.__annotations__
    only_printing = {"json", "flows", "help", "verbose"}
    wanted = [it.replace("-", "_") for it in options if it not in only_printing]
    assert len(wanted) > 5
    assert [it for it in wanted if it not in keywords and f"{it}s" not in keywords] == []


def test_both_ways_to_install_describe_one_package() -> None:
    def description(path: str) -> str:
        return (REPOSITORY / path).read_text().split("[build-system]")[1].split("[tool.")[0]

    assert description("pyproject.toml") == description("python/pyproject.toml")
