"""The CPU cost of a congestion control algorithm in Python: Reno, against the built-in `aimd`."""

import time

import fairshare

ROUNDS = 3
SCENARIO = {"duration": "120s", "link": {"rate": "100Mbit"}, "flow": [{"rtt": "50ms", "count": 8}]}


class Reno(fairshare.Rule):
    def grow(self, flow: fairshare.Flow, ack: fairshare.Ack) -> None:
        flow.window += ack.acked / flow.window

    def on_signal(self, flow: fairshare.Flow, signal: fairshare.Signal) -> None:
        flow.window /= 2


def main() -> None:
    speeds = []
    for rule in ("aimd", Reno) * ROUNDS:
        began = time.process_time()
        results = fairshare.compare(SCENARIO, on="sim", queues="red", rules=rule, progress=False)
        speeds.append(results.summary["results"][0]["packets"] / (time.process_time() - began))
    built_in, in_python = max(speeds[::2]), max(speeds[1::2])
    print(f"packets per CPU second: {built_in:,.0f} built in, {in_python:,.0f} in Python")
    print(f"Python takes {built_in / in_python:.1f} times as long")


if __name__ == "__main__":
    main()
