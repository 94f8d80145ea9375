// Gives the chosen discipline its settings and its inputs.
#ifndef FAIRSHARE_TOFINO_AQM
#define FAIRSHARE_TOFINO_AQM

#include "gauge.p4"
#include "packet.p4"

// A port without these has a buffer of 0, and its packets pass untouched.
#define LINK_SETTINGS(_) _(bit<32>, buffer_cells) _(bit<32>, packet_cells) _(log_t, log_us_per_cell)
struct link_settings_t { LINK_SETTINGS(FIELD) }
SETTINGS(LinkSettings, link_settings_t, LINK_SETTINGS)

#define INPUTS                                                                                    \
    in headers_t hdr, inout metadata_t meta, in port_t port, in link_settings_t link,             \
    in bit<32> cells, in bool full, in bit<16> length, in bit<6> dscp, in bool capable,           \
    in bit<48> now_ns, in bit<1> resubmitted, inout verdict_t verdict, inout queue_t queue_id

// What RED and EGCN take.
control FixedPoint(in bit<32> cells, in bit<48> now_ns, out int<32> queue, out bit<32> now_us,
                   out bit<32> random_bits) {
    // Hash units, for the reason that `Copy` gives.
    Hash<bit<32>>(HashAlgorithm_t.IDENTITY) copy_queue;
    Hash<bit<32>>(HashAlgorithm_t.IDENTITY) copy_clock;
    Random<bit<32>>() generator;

    // A number of cells has 18 bits. The set-up allows for a microsecond of 1024 ns.
    action scale() { queue = (int<32>)copy_queue.get({ cells[19:0], 12w0 }); }
    action read_clock() { now_us = copy_clock.get({ now_ns[41:10] }); }
    action draw() { random_bits = generator.get(); }

    apply { scale(); read_clock(); draw(); }
}

#if defined(WITH_RED)
#include "../red.p4"

control Discipline(INPUTS) {
    red_settings_t settings;
    int<32> queue;
    bit<32> now_us;
    bit<32> random_bits;

    RedSettings() red;
    Red() run;
    IdleTime() idle_time;
    FixedPoint() convert;

    apply {
        red.apply(port, settings);
        convert.apply(cells, now_ns, queue, now_us, random_bits);
        bit<32> idle_us = 0;
        if (resubmitted == 0) {
            idle_time.apply(port, cells, link.packet_cells, link.log_us_per_cell, now_us, idle_us);
        }
        run.apply(port, settings, queue, idle_us, random_bits, full, meta.carried.word, verdict,
                  resubmitted);
    }
}

#elif defined(WITH_EGCN)
#include "../egcn.p4"

control Discipline(INPUTS) {
    egcn_settings_t settings;
    int<32> queue;
    bit<32> now_us;
    bit<32> random_bits;
    bit<32> flow;

    EgcnSettings() egcn;
    Egcn() run;
    HashFlow() hash_flow;
    FixedPoint() convert;

    apply {
        egcn.apply(port, settings);
        hash_flow.apply(hdr, meta.ports, flow);
        convert.apply(cells, now_ns, queue, now_us, random_bits);
        run.apply(port, settings, queue, now_us, random_bits, flow, capable, meta.carried.word,
                  verdict, resubmitted);
    }
}

#elif defined(WITH_TARGETED)
#include "../targeted.p4"

SETTINGS(Thresholds, thresholds_t, THRESHOLDS)

control Discipline(INPUTS) {
    targeted_settings_t settings;
    thresholds_t limits;
    bit<32> bytes;
    bit<32> over_reserve;
    bit<32> flow;
    bit<16> cost;
    bit<32> packet_size;
    bit<32> weighted_size;

    TargetedSettings() targeted;
    Thresholds() thresholds;
    Targeted() run;
    HashFlow() hash_flow;
    HashHost() hash_host;
    CellsToBytes() to_bytes;
    Widen() widen;
    Multiply() weigh;

    action set(bit<16> value) { cost = value; }

    table costs {
        key = { port: exact @name("port"); dscp: exact @name("dscp"); }
        actions = { set; }
        const default_action = set(1 << 12);
        size = 4096;
    }

    action compare_reserve() { over_reserve = cells - settings.reserve; }

    apply {
        targeted.apply(port, settings);
        thresholds.apply(port, limits);
        costs.apply();
        widen.apply(length, packet_size);
        weigh.apply(length, cost, weighted_size);
        if (settings.by_host == 1) {
            hash_host.apply(hdr, flow);
        } else {
            hash_flow.apply(hdr, meta.ports, flow);
        }
        to_bytes.apply(cells, bytes);
        compare_reserve();
        run.apply(port, settings, limits, bytes, full, !NEGATIVE(over_reserve), flow, packet_size,
                  weighted_size, capable, meta.carried.word, verdict, queue_id, resubmitted);
    }
}

#else
#error "choose the discipline with -DWITH_RED, -DWITH_EGCN or -DWITH_TARGETED"
#endif

#endif
