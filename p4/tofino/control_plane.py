"""Sets up the ports of a Tofino 2 that runs fairshare.p4. Run it with `bfshell -b FILE`.

`fairshare p4 --target tofino2` prints this file, and then a call of `run` with the settings. It
replaces the set-up of all ports. For `targeted` it goes on running, as the controller.
"""

from __future__ import annotations

import json
import subprocess
import time
from functools import reduce
from typing import Any

# bfshell builds its tree of tables from the compiled program, so they have no static type.
Node = Any

MAIN_QUEUE = 0
EXPRESS_QUEUE = 1
QUEUES_PER_PORT_GROUP = 128
PORTS_PER_PIPE = 128
# The program drops and counts overflows itself, so the traffic manager's limit must not be reached.
SPARE_CELLS = 1024
BURST_BYTES = 9216


def run(bfrt: Node, set_up: dict[str, Any], controller: list[str]) -> None:
    """Installs `set_up`, and then runs `controller` for each port if the discipline has one."""
    program = bfrt.fairshare.pipe
    fill_tables(program.BeforeQueue, set_up)
    program.NoteQueue.main_queues.clear()
    program.NoteQueue.express_queues.clear()
    for port in set_up["ports"]:
        set_up_queues(bfrt.tf2.tm, program.NoteQueue, port, set_up)
    if "tick_s" in set_up:
        control(program, set_up["ports"], set_up["tick_s"], controller)


def fill_tables(ingress: Node, set_up: dict[str, Any]) -> None:
    """Writes the tables of arithmetic, the first values of registers, and each port's settings."""
    for names, entries in set_up["tables"]:
        for name in names:
            table = reduce(getattr, name.split("."), ingress.aqm)
            table.clear()
            for entry in entries:
                table.add_with_set(*entry)
    for name, cells in set_up["registers"].items():
        for port, value in cells:
            reduce(getattr, name.split("."), ingress.aqm).mod(port, value)
    for name, entries in set_up["settings"].items():
        table = getattr(ingress if name == "link_settings" else ingress.aqm, name).of_port
        table.clear()
        for port, fields in entries:
            table.add_with_load(port, **fields)


def set_up_queues(manager: Node, ghost: Node, port: int, set_up: dict[str, Any]) -> None:
    """Limits the port's rate, ranks its two queues, and has them report every change."""
    pipe = port // PORTS_PER_PIPE
    manager.port.sched_shaping.mod(
        port, unit="BPS", max_rate=set_up["rate_kbit"], max_burst_size=BURST_BYTES
    )
    manager.port.sched_cfg.mod(port, max_rate_enable=True)
    manager.pipe.cfg.set_default(pipe=pipe, queue_depth_report_mode="ANY")
    layout = manager.port.cfg.get(port, print_ents=False).data
    for number, note in (
        (MAIN_QUEUE, ghost.main_queues.add_with_note_main),
        (EXPRESS_QUEUE, ghost.express_queues.add_with_note_express),
    ):
        group, queue = layout[b"pg_id"], layout[b"egress_qid_queues"][number]
        manager.queue.cfg.mod(group, queue, pipe=pipe, depth_report_enable=True)
        manager.queue.sched_cfg.mod(group, queue, pipe=pipe, max_priority=str(number))
        manager.queue.buffer.mod_with_shared_pool(
            group,
            queue,
            pipe=pipe,
            pool_id="EG_APP_POOL_0",
            pool_max_cells=set_up["buffer_cells"] + SPARE_CELLS,
            dynamic_baf="DISABLE",
        )
        note(pipe, group * QUEUES_PER_PORT_GROUP + queue, port)


def in_each_pipe(register: Node, port: int) -> list[int]:
    """The port's cell of `register`, of which each pipe has a copy."""
    (values,) = register.get(port, from_hw=True, print_ents=False).data.values()
    return list(values)


def control(program: Node, ports: list[int], tick_s: float, command: list[str]) -> None:
    """Passes each port's counters to a controller, and its thresholds back, until interrupted."""
    counters = (
        program.admitted_bytes,
        program.served_bytes,
        program.heavy_packets,
        program.ahead_packets,
    )
    for counter in counters:
        counter.clear()
    controllers = {
        port: subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        for port in ports
    }
    start = time.monotonic()
    while True:
        for port, controller in controllers.items():
            assert controller.stdin and controller.stdout
            now_us = int((time.monotonic() - start) * 1e6)
            cells = sum(
                max(in_each_pipe(queue, port))
                for queue in (program.main_cells, program.express_cells)
            )
            counts = [sum(in_each_pipe(counter, port)) % 2**32 for counter in counters]
            reading = json.dumps([now_us, [cells, *counts]]) + "\n"
            controller.stdin.write(reading.encode())
            controller.stdin.flush()
            thresholds = json.loads(controller.stdout.readline())
            program.BeforeQueue.aqm.thresholds.of_port.mod_with_load(port, **thresholds)
        time.sleep(tick_s - (time.monotonic() - start) % tick_s)
