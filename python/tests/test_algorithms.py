"""Rules and queues in Python."""

from __future__ import annotations

import traceback
from collections import deque
from dataclasses import dataclass

import fairshare
import pytest
from conftest import SMALL
from fairshare import Ack, Actions, Arrival, DropCause, Flight, Flow, Packet, Signal, Verdict


class Reno(fairshare.Rule):
    def grow(self, flow: Flow, ack: Ack) -> None:
        flow.window += ack.acked / flow.window

    def on_signal(self, flow: Flow, signal: Signal) -> None:
        flow.window /= 2


@dataclass
class Tunable(Reno):
    alpha: float = 1
    beta: float = 0.5

    def grow(self, flow: Flow, ack: Ack) -> None:
        flow.window += self.alpha * ack.acked / flow.window

    def on_signal(self, flow: Flow, signal: Signal) -> fairshare.Response:
        flow.window *= 1 - self.beta
        return fairshare.Response.REACTED

    def gauges(self) -> dict[str, float]:
        return {"weight": self.setup.weight}


class Step(fairshare.Admission):
    def __init__(self, threshold: str = "5p") -> None:
        self.threshold = self.link.threshold("threshold", threshold)

    def judge(self, arrival: Arrival) -> Verdict:
        return Verdict.MARK if arrival.waiting > self.threshold else Verdict.PASS


class OwnTail(fairshare.Discipline):
    def __init__(self) -> None:
        self.packets: deque[Packet] = deque()

    def enqueue(self, packet: Packet, actions: Actions) -> None:
        if len(self.packets) < self.link.buffer:
            self.packets.append(packet)
        else:
            actions.discard(packet, DropCause.OVERFLOW)

    def dequeue(self, now: float, actions: Actions) -> Packet | None:
        return self.packets.popleft() if self.packets else None

    def waiting(self) -> int:
        return len(self.packets)


def figures(value: object) -> object:
    """A part of a summary, less the names of the algorithms."""
    if isinstance(value, dict):
        return {
            key: figures(it) for key, it in value.items() if key not in ("name", "rule", "queue")
        }
    return [figures(it) for it in value] if isinstance(value, list) else value


def assert_alike(name: str, results: fairshare.Results) -> None:
    """The runs of the algorithm `name` equal the others."""
    by_algorithm: dict[bool, list[object]] = {True: [], False: []}
    for run in results.summary["results"]:
        assert run["marks"] + run["drops"] > 0
        by_algorithm[name in run["name"]].append(figures(run))
    assert by_algorithm[True] == by_algorithm[False] != []


def test_reno_in_python_gives_the_figures_of_the_built_in_one() -> None:
    queues = ["droptail", "red", "egcn"]
    results = fairshare.compare("join", queues=queues, rules=["aimd", Reno], seeds=2)
    assert list(results.runs.setup[:4]) == ["droptail/aimd"] * 2 + ["droptail/py-reno"] * 2
    assert_alike("py-reno", results)


def test_parameters_are_set_varied_and_checked() -> None:
    rules = ["aimd:alpha=0.5,beta=0.25", Tunable.using(alpha=0.5, beta="1/4")]
    results = fairshare.compare(SMALL, queues="red", rules=rules)
    assert_alike("tunable", results)
    assert set(results.flows.gauge_weight.dropna()) == {1}
    assert_alike(
        "tunable",
        fairshare.sweep(SMALL, {"rule.beta": [0.2, 0.6]}, queues="red", rules=["aimd", Tunable]),
    )
    with pytest.raises(fairshare.InputError, match="did you mean `beta`"):
        fairshare.compare(SMALL, rules="tunable:bta=1", algorithms=[Tunable])
    with pytest.raises(fairshare.InputError, match=r"Tunable\.using"):
        fairshare.compare(SMALL, rules=[Tunable(beta=0.1)])
    with pytest.raises(fairshare.InputError, match="only in the simulator"):
        fairshare.compare(SMALL, rules=Tunable, on="veth")


def test_queues_in_python_give_the_figures_of_the_built_in_ones() -> None:
    assert_alike("py-step", fairshare.compare(SMALL, queues=["step:threshold=5p", Step]))
    assert_alike("own-tail", fairshare.compare(SMALL, queues=["droptail", OwnTail]))
    with pytest.raises(fairshare.InputError, match="the buffer holds only"):
        fairshare.compare(SMALL, queues=Step.using(threshold="900p"))


def test_a_mark_stays_on_the_packet() -> None:
    class Late(OwnTail):
        def dequeue(self, now: float, actions: Actions) -> Packet | None:
            packet = super().dequeue(now, actions)
            if packet and now - packet.arrived > 0.005:
                actions.mark(packet)
                assert packet.ecn is fairshare.Ecn.CE
            return packet

    late, tail = fairshare.compare(SMALL, queues=[Late, OwnTail]).summary["results"]
    assert late["marks"] > 0 and late["queue_delay_ms"]["mean"] < tail["queue_delay_ms"]["mean"] / 3


def test_a_rule_that_follows_every_packet_sets_its_pace() -> None:
    heard: set[str] = set()

    class Paced(Reno):
        def needs(self) -> fairshare.Needs:
            return fairshare.Needs(every_packet=True)

        def on_sent(self, flow: Flow, flight: Flight) -> None:
            flow.pace, flow.timer = 100, flow.timer or flight.sent + 1

        def on_delivered(self, flow: Flow, ack: Ack, flight: Flight) -> None:
            assert 0.02 <= ack.rtt == pytest.approx(ack.now - flight.sent)
            flow.window = 50

        def on_lost(self, flow: Flow, now: float, packets: float, flight: Flight) -> None:
            heard.add("lost")

        def on_timer(self, flow: Flow, now: float) -> None:
            heard.add("timer")

        def on_signal(self, flow: Flow, signal: Signal) -> None:
            heard.add(signal.kind.name)

    results = fairshare.compare(SMALL, queues="droptail", rules=Paced, set={"link.loss": "1%"})
    assert list(results.per_flow.packets) == pytest.approx([500] * 3, rel=0.05)
    assert heard == {"lost", "timer", "LOSS"}


def test_an_exception_comes_back_with_its_traceback_and_leaves_no_figures() -> None:
    class Slip(Reno):
        def on_signal(self, flow: Flow, signal: Signal) -> None:
            flow.window /= 0

    with pytest.raises(ZeroDivisionError) as caught:
        fairshare.compare(SMALL, queues="red", rules=[Slip, "reno"], seeds=50, out="out")
    assert traceback.extract_tb(caught.tb)[-1].line == "flow.window /= 0"
    with pytest.raises(fairshare.InputError, match="does not exist"):
        fairshare.load("out")


@pytest.mark.parametrize(
    ("base", "method", "code", "message"),
    [
        (Reno, "grow", lambda _, flow, ack: setattr(flow, "window", float("nan")), "NaN"),
        (Reno, "grow", lambda _, flow, ack: setattr(flow, "cwnd", 1), "cwnd"),
        (Reno, "grow", lambda _, flow, ack: setattr(flow, "pace", 1), "every_packet"),
        (Reno, "on_signal", lambda _, flow, signal: flow.window / 2, "must return a Response"),
        (Reno, "__init__", lambda _: {}["at once"], "at once"),
        (Reno, "pacing_gain", lambda _, flow: "fast", "real number"),
        (fairshare.Rule, "grow", lambda *_: None, "on_signal"),
        (Step, "judge", lambda *_: None, "must return a Verdict, not None"),
        (OwnTail, "enqueue", lambda *_: None, "should hold 1"),
        (OwnTail, "dequeue", lambda it, *_: it.packets[0] if it.packets else None, "should hold 0"),
    ],
)
def test_a_slip_is_an_error_and_no_figure(
    base: type, method: str, code: object, message: str
) -> None:
    slip = type("Slip", (base,), {method: code})
    keyword = "rules" if issubclass(base, fairshare.Rule) else "queues"
    with pytest.raises((ValueError, TypeError, AttributeError, KeyError), match=message):
        fairshare.compare(SMALL, **{keyword: slip})


def test_runs_of_a_class_are_pooled_only_when_asked() -> None:
    for seed in (1, 2):
        fairshare.compare(SMALL, queues="red", rules=Reno, seed=seed, out=f"seed{seed}")
    for pool, setups in [(False, 2), (True, 1)]:
        runs = fairshare.load("seed1", "seed2", pool=pool).summary["results"]
        assert len({run["name"] for run in runs}) == setups


def test_a_sweep_resumes_with_the_same_class_but_not_with_an_edited_one() -> None:
    def sweep(cut: str, helper: str) -> fairshare.Results:
        # As in a notebook, where a class has no source file.
        cell = {"Reno": Reno, "__name__": "__main__"}
        code = f"class Mine(Reno):\n def on_signal(self, flow, _): flow.window *= {cut} * part()"
        exec(f"def part(): return {helper}\n{code}", cell)
        return fairshare.sweep(
            SMALL, {"flow.count": [2]}, queues="red", rules=cell["Mine"], out="out"
        )

    assert sweep("0.5", "1").summary == sweep("0.5", "1").summary
    for edited in [("0.6", "1"), ("0.5", "0.9")]:
        with pytest.raises(fairshare.InputError, match="holds another sweep"):
            sweep(*edited)
