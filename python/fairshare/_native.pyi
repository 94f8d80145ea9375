"""Times are in seconds, rates in bit/s, and windows in packets."""

from collections.abc import Callable, Sequence
from typing import Any, final

from ._algorithms import DropCause, Ecn, SignalKind
from ._catalog import Entry

__all__ = [
    "VERSION",
    "Ack",
    "Actions",
    "Arrival",
    "Bottleneck",
    "Flight",
    "Flow",
    "FlowSetup",
    "Job",
    "Packet",
    "Signal",
    "introduce",
    "is_built_in",
    "main",
]

VERSION: str

def introduce(file: str, command: Sequence[str]) -> None: ...
def main(args: Sequence[str]) -> int: ...
def is_built_in(name: str) -> bool: ...
@final
class Job:
    def __new__(
        cls, args: Sequence[str], input: str, listener: Callable[[str, Any], None]
    ) -> Job: ...
    def stop(self) -> None: ...
    def simulate(self, algorithms: Sequence[Entry]) -> int: ...
    def run_standalone(self) -> int: ...

@final
class FlowSetup:
    """A flow's settings, known before it starts."""

    @property
    def weight(self) -> float: ...
    @property
    def initial_window(self) -> float: ...
    @property
    def slow_start(self) -> bool: ...
    @property
    def threshold(self) -> float: ...
    @property
    def seed(self) -> int:
        """For `random.Random`. It differs from flow to flow, and follows the run's seed."""

@final
class Flow:
    """A flow's state. Changes take effect only during the call that received it."""

    window: float
    """cwnd: how many packets may be in flight."""
    threshold: float
    """ssthresh: the cwnd at which slow start ends."""
    pace: float | None
    """The pacing rate in packets per second. It needs `every_packet`."""
    burst: int
    """How many packets are sent back to back at that rate."""
    timer: float | None
    """When to call `on_timer`, once. It needs `every_packet`."""
    @property
    def min_rtt(self) -> float: ...
    @property
    def srtt(self) -> float: ...
    @property
    def in_recovery(self) -> bool: ...
    @property
    def in_flight(self) -> float:
        """How many packets are in flight. It needs `every_packet`."""
    def in_slow_start(self) -> bool: ...

@final
class Ack:
    """An ACK."""

    @property
    def now(self) -> float: ...
    @property
    def sent(self) -> float:
        """When the newest packet that it covers was sent."""
    @property
    def rtt(self) -> float: ...
    @property
    def acked(self) -> float:
        """How many packets it acknowledges for the first time."""
    @property
    def marked(self) -> float:
        """How many of those arrived with a CE mark."""
    @property
    def window_when_sent(self) -> float: ...
    @property
    def app_limited(self) -> bool: ...

@final
class Flight:
    """What happened between the sending of one packet and now."""

    @property
    def sent(self) -> float: ...
    @property
    def in_flight(self) -> float:
        """How many packets were in flight when it was sent, including itself."""
    @property
    def delivered(self) -> float:
        """How many packets have been acknowledged since."""
    @property
    def lost(self) -> float: ...
    @property
    def rate(self) -> float | None:
        """The delivery rate in packets per second, if the packet gives a valid sample."""
    @property
    def app_limited(self) -> bool: ...

@final
class Signal:
    """A congestion signal."""

    @property
    def now(self) -> float: ...
    @property
    def kind(self) -> SignalKind: ...

@final
class Bottleneck:
    """The link behind a queue."""

    @property
    def rate(self) -> int: ...
    @property
    def buffer(self) -> int:
        """The buffer size in packets."""
    @property
    def packet(self) -> int:
        """The size of a full packet in bytes."""
    @property
    def longest_rtt(self) -> float: ...
    def holds(self, packets: int, bytes: int) -> bool:
        """Whether the buffer has room for `packets` that are `bytes` long in all."""
    def packets(self, size: str) -> float:
        """How many full packets a size such as "5ms", "10%" or "0.5bdp" is on this link."""
    def threshold(self, name: str, size: str) -> float:
        """The same for the parameter `name`, which is refused if it lies above the buffer."""

@final
class Packet:
    """What a discipline sees of a packet."""

    @property
    def arrived(self) -> float: ...
    @property
    def size(self) -> int:
        """Its IP length in bytes."""
    @property
    def hash(self) -> int:
        """The same for all packets of a flow."""
    @property
    def ecn(self) -> Ecn: ...
    @property
    def dscp(self) -> int: ...

@final
class Arrival:
    """A packet arriving at the queue."""

    @property
    def packet(self) -> Packet: ...
    @property
    def waiting(self) -> int:
        """The queue length in packets, without this one or the one being sent."""
    @property
    def waiting_bytes(self) -> int: ...
    @property
    def rate(self) -> int: ...
    @property
    def idle(self) -> float:
        """How long the link has had nothing to send."""
    @property
    def random(self) -> float:
        """A fresh number from 0 up to 1, which follows the run's seed."""

@final
class Actions:
    """How a discipline marks, drops and draws random numbers, so that the link counts it all."""

    def random(self) -> float:
        """A number from 0 up to 1, which follows the run's seed."""
    def rate(self) -> int:
        """The link's present rate, which is zero in an outage."""
    def wake_at(self, time: float) -> None:
        """Makes the link call `dequeue` again at `time`."""
    def mark(self, packet: Packet) -> Packet | None:
        """Marks `packet` and returns it, or drops it if it is not ECN-capable."""
    def discard(self, packet: Packet, cause: DropCause) -> None: ...
