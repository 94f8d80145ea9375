"""The base classes for your own algorithms. Their methods are those of the Rust traits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple, TypeVar

from ._native import Ack, Actions, Arrival, Bottleneck, Flight, Flow, FlowSetup, Packet, Signal

Method = TypeVar("Method", bound=Callable[..., object])


class SignalKind(str, Enum):
    """The kind of congestion signal: an ECN mark or a loss."""

    MARK = "mark"
    LOSS = "loss"


class Response(str, Enum):
    """How a congestion control algorithm responded to a signal."""

    REACTED = "reacted"
    """It set a new cwnd. Slow start ends, and further signals are withheld for one RTT."""
    IGNORED = "ignored"
    """It ignored a mark, so a loss in the same RTT is still reported."""


class Ecn(str, Enum):
    """The ECN field of a packet."""

    NOT_ECT = "not-ect"
    ECT0 = "ect0"
    ECT1 = "ect1"
    CE = "ce"


class Verdict(str, Enum):
    """What to do with an arriving packet."""

    PASS = "pass"
    MARK = "mark"
    """Mark it, or drop it if it is not ECN-capable."""
    DROP = "drop"


class DropCause(str, Enum):
    """Why a packet was dropped: the buffer was full, or the AQM signalled congestion."""

    OVERFLOW = "overflow"
    EARLY = "early"


class Needs(NamedTuple):
    """What a congestion control algorithm needs from its transport."""

    every_packet: bool = False
    """For `on_sent`, `on_delivered`, `on_lost`, `on_timer`, `flow.pace` and `flow.timer`."""
    ecn: Ecn = Ecn.ECT0


class Choice(NamedTuple):
    """An algorithm with some of its parameters set."""

    algorithm: type[Algorithm]
    settings: dict[str, object]


def default(method: Method) -> Method:
    """Marks `method` as a default, which the simulator need not call in Python."""
    method.__dict__["is_default"] = True
    return method


class Algorithm(ABC):  # noqa: B024 (its three kinds have the abstract methods)
    """Each keyword of `__init__` whose default is a number, a bool or a string is a parameter."""

    @classmethod
    def using(cls, **settings: object) -> Choice:
        """This algorithm with other values for some parameters."""
        return Choice(cls, settings)

    @default
    def gauges(self) -> dict[str, float]:
        """Internal state to plot. A name ends in its unit, if it has one: `target_ms`."""
        return {}


class Rule(Algorithm):
    """A congestion control algorithm. Each flow has its own instance."""

    setup: FlowSetup
    """Set before `__init__` runs."""

    @abstractmethod
    def grow(self, flow: Flow, ack: Ack) -> None:
        """Congestion avoidance: grows cwnd on an ACK, if cwnd-limited and not in recovery."""

    @abstractmethod
    def on_signal(self, flow: Flow, signal: Signal) -> Response | None:
        """Responds to a mark or a loss, at most once per RTT. `None` means `REACTED`."""

    @default
    def observe(self, flow: Flow, ack: Ack) -> None:
        """Called for every ACK before cwnd grows, even in slow start and recovery."""

    @default
    def slow_start(self, flow: Flow, ack: Ack) -> None:
        """Grows cwnd in slow start. The default doubles it every RTT."""
        flow.window = min(flow.window + ack.acked, flow.threshold)

    @default
    def on_timeout(self, flow: Flow, now: float) -> None:
        """Called on an RTO, after which the sender restarts slow start."""

    @default
    def on_undo(self, flow: Flow, now: float) -> None:
        """Called when the last loss or RTO proves spurious. The sender has restored cwnd."""

    def needs(self) -> Needs:
        """What the algorithm needs from its transport. Called once."""
        return Needs()

    @default
    def on_sent(self, flow: Flow, flight: Flight) -> None:
        """Called when a packet is sent."""

    @default
    def on_delivered(self, flow: Flow, ack: Ack, flight: Flight) -> None:
        """Called for every ACK, with the flight of the newest packet that it covers."""

    @default
    def on_lost(self, flow: Flow, now: float, packets: float, flight: Flight) -> None:
        """Called before `on_signal` for every loss that is not detected by an RTO."""

    @default
    def on_timer(self, flow: Flow, now: float) -> None:
        """Called when `flow.timer` expires."""

    @default
    def pacing_gain(self, flow: Flow) -> float | None:
        """The pacing rate, as a multiple of cwnd per RTT."""
        return None

    def counts_marks(self) -> bool:
        """Whether `ack.marked` must be an exact count. Called once."""
        return False


class Admission(Algorithm):
    """An AQM that passes, marks or drops each packet as it arrives at a single FIFO queue."""

    link: Bottleneck
    """Set before `__init__` runs."""

    @abstractmethod
    def judge(self, arrival: Arrival) -> Verdict:
        """If the buffer is full, the packet is dropped whatever the verdict."""


class Discipline(Algorithm):
    """A queue discipline that stores and schedules the packets itself."""

    link: Bottleneck
    """Set before `__init__` runs."""

    @abstractmethod
    def enqueue(self, packet: Packet, actions: Actions) -> None:
        """Stores the packet, or passes it to `actions.discard`."""

    @abstractmethod
    def dequeue(self, now: float, actions: Actions) -> Packet | None:
        """The next packet to send. `None` idles the link until an arrival or `actions.wake_at`."""

    @abstractmethod
    def waiting(self) -> int:
        """The queue length in packets."""

    def counts_bytes(self) -> bool:
        """Whether it checks `link.holds`. If not, a buffer limited in bytes is refused."""
        return False
