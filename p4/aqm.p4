// Active queue management: runs the port's discipline on a packet, and applies the verdict.
#ifndef FAIRSHARE_AQM
#define FAIRSHARE_AQM

#include "packet.p4"
#include "red.p4"
#include "egcn.p4"
#include "step.p4"
#include "targeted.p4"
#include "targeted_controller.p4"

// DropTail is 0, the initial value of every register. It passes everything that fits.
const bit<8> RED = 1;
const bit<8> EGCN = 2;
const bit<8> STEP = 3;
const bit<8> TARGETED = 4;

// Marks the packet if necessary. The caller must drop one that is not `kept`.
control Aqm(inout headers_t hdr, inout arrival_t arrival, out bool kept) {
    register<bit<8>>(PORTS) discipline;
    register<bit<32>>(PORTS) buffer;    // in packets; 0 leaves the limit to the switch
    // A full-sized packet: its transmission time, its bytes, and its value in a fixed-point queue.
    register<bit<48>>(PORTS) packet_us;
    register<bit<32>>(PORTS) packet_bytes;
    register<bit<64>>(PORTS) packet_value;
    register<bit<32>>(PORTS * 64) cost; // for each DSCP, in `targeted`

    // For each port: packets = those sent or waiting + early_drops + overflow_drops.
    counter(PORTS, CounterType.packets_and_bytes) packets;
    counter(PORTS, CounterType.packets_and_bytes) marks;
    counter(PORTS, CounterType.packets_and_bytes) early_drops;
    counter(PORTS, CounterType.packets_and_bytes) overflow_drops;

    RedSettings() red;
    Red() run_red;
    EgcnSettings() egcn;
    Egcn() run_egcn;
    Step() step;
    TargetedSettings() targeted;
    TargetedController() controller;
    Targeted() run_targeted;

    int<32> queue;

    action scale_queue() {
        bit<64> value;
        packet_value.read(value, arrival.port);
        value = value * (bit<64>)arrival.waiting;
        queue = (int<32>)(bit<32>)MIN(value, 0x3fffffff);
    }

    apply {
        bit<8> selected;
        bit<32> limit;
        discipline.read(selected, arrival.port);
        buffer.read(limit, arrival.port);
        bool full = limit != 0 && arrival.waiting >= limit;

        bool capable = false;
        if (hdr.ipv4.isValid()) {
            capable = hdr.ipv4.ecn != NOT_ECT;
        } else if (hdr.ipv6.isValid()) {
            capable = hdr.ipv6.ecn != NOT_ECT;
        } else {
            selected = 0; // non-IP frames, such as ARP, are never signalled
        }

        // The discipline runs even when the buffer is full, so that it updates its average.
        verdict_t verdict = verdict_t.PASS;
        int<32> carried = 0;
        if (selected == RED) {
            red_settings_t settings;
            bit<48> transmission_us;
            red.apply(arrival.port, settings);
            packet_us.read(transmission_us, arrival.port);
            scale_queue();
            // The link became idle when it finished sending the last packet that left the queue.
            bit<48> idle_us = arrival.waiting == 0 ? arrival.quiet_us |-| transmission_us : 0;
            run_red.apply(arrival.port, settings, queue, (bit<32>)MIN(idle_us, 0xffffffff),
                          arrival.random, full, carried, verdict);
        } else if (selected == EGCN) {
            egcn_settings_t settings;
            bit<32> flow;
            egcn.apply(arrival.port, settings);
            scale_queue();
            HashFlow.apply(hdr, flow);
            run_egcn.apply(arrival.port, settings, queue, (bit<32>)arrival.now_us, arrival.random,
                           flow, capable, carried, verdict);
        } else if (selected == STEP) {
            step.apply(arrival, verdict);
        } else if (selected == TARGETED) {
            targeted_settings_t settings;
            bit<32> full_size;
            targeted.apply(arrival.port, settings);
            packet_bytes.read(full_size, arrival.port);
            bit<32> size = full_size;
            bit<32> weight_cost;
            bit<32> flow;
            bit<32> bytes = arrival.waiting * full_size;
            if (arrival.has_lengths) {
                size = arrival.length;
                bytes = arrival.waiting_bytes;
            }
            if (settings.by_host == 1) {
                HashHost.apply(hdr, flow);
            } else {
                HashFlow.apply(hdr, flow);
            }
            bit<6> dscp = hdr.ipv4.isValid() ? hdr.ipv4.dscp : hdr.ipv6.dscp;
            cost.read(weight_cost, arrival.port << 6 | (bit<32>)dscp);

            thresholds_t limits;
            queue_t queue_id = 0;
            
            controller.apply(arrival.port, arrival.now_us, bytes, (bit<64>)full_size, limits);
            bool crowded = arrival.waiting >= settings.reserve;
            run_targeted.apply(arrival.port, settings, limits, bytes, full, crowded, flow, size,
                               size * weight_cost, capable, carried, verdict, queue_id);
            arrival.express = queue_id != 0;
        }

        packets.count(arrival.port);
        kept = false;
        if (full) {
            overflow_drops.count(arrival.port);
        } else if (verdict == verdict_t.PASS) {
            kept = true;
        } else if (verdict == verdict_t.MARK && capable) {
            SetCe.apply(hdr);
            marks.count(arrival.port);
            kept = true;
        } else {
            early_drops.count(arrival.port);
        }
    }
}

#endif
