// Makes the queue length available in ingress.
//
// The traffic manager reports each change of a queue to the ghost thread, which shares registers
// with ingress. It counts in cells of 176 bytes.
#ifndef FAIRSHARE_TOFINO_GAUGE
#define FAIRSHARE_TOFINO_GAUGE

#include "primitives.p4"

Register<bit<32>, port_t>(PORTS, 0) main_cells;
Register<bit<32>, port_t>(PORTS, 0) express_cells;

control NoteQueue(in ghost_intrinsic_metadata_t report) {
    RegisterAction<bit<32>, port_t, void>(main_cells) write_main = {
        void apply(inout bit<32> value) { value = (bit<32>)report.qlength; }
    };
    RegisterAction<bit<32>, port_t, void>(express_cells) write_express = {
        void apply(inout bit<32> value) { value = (bit<32>)report.qlength; }
    };

    action note_main(port_t port) { write_main.execute(port); }
    action note_express(port_t port) { write_express.execute(port); }

    table main_queues {
        key = { report.pipe_id: exact; report.qid: exact; }
        actions = { note_main; }
        size = PORTS;
    }

    table express_queues {
        key = { report.pipe_id: exact; report.qid: exact; }
        actions = { note_express; }
        size = PORTS;
    }

    apply {
        main_queues.apply();
        express_queues.apply();
    }
}

control ReadGauge(in port_t port, out bit<32> cells) {
    UPDATE(bit<32>, port_t, main_cells, read_main, { result = value; })
    UPDATE(bit<32>, port_t, express_cells, read_express, { result = value; })

    bit<32> in_express;

    action add() { cells = cells + in_express; }

    apply {
        read_main(port, cells);
        read_express(port, in_express);
        add();
    }
}

control CellsToBytes(in bit<32> cells, out bit<32> bytes) {
    bit<32> times_32;
    bit<32> times_16;

    action shift() { bytes = cells << 7; times_32 = cells << 5; times_16 = cells << 4; }
    action add_32() { bytes = bytes + times_32; }
    action add_16() { bytes = bytes + times_16; }

    apply { shift(); add_32(); add_16(); }
}

// How long the link has been idle. The ghost thread has no clock, so this predicts when the link
// will have sent the queue that each packet finds, and one full-sized packet more.
control IdleTime(in port_t port, in bit<32> cells, in bit<32> packet_cells,
                 in log_t log_us_per_cell, in bit<32> now_us, out bit<32> idle_us) {
    bit<32> to_send;
    log_t log_time;
    bit<32> next_free_us;

    REGISTER(bit<32>, port_t, PORTS, free_us)
    UPDATE(bit<32>, port_t, free_us, swap, { result = value; value = next_free_us; })

    Log2() log_of_cells;
    Exp2() exp_of_time;

    action add_packet() { to_send = cells + packet_cells; }
    action divide_by_rate() { log_time = log_time + log_us_per_cell; }
    action start_now() { next_free_us = next_free_us + now_us; }
    action find_idle() { idle_us = now_us - idle_us; }

    apply {
        add_packet();
        log_of_cells.apply(to_send, log_time);
        divide_by_rate();
        exp_of_time.apply(log_time, next_free_us);
        start_now();
        swap(port, idle_us);
        find_idle();
        if (cells != 0 || NEGATIVE(idle_us)) {
            idle_us = 0;
        }
    }
}

#endif
