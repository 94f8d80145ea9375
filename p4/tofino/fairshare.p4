// RED, EGCN or targeted notification for Tofino 2.
// Compile it with -DWITH_RED, -DWITH_EGCN or -DWITH_TARGETED.
//
// The disciplines are the files that BMv2 runs. This directory has only what lies around them:
//
//   primitives.p4   registers, settings and arithmetic      packet.p4   parser, hashes and deparser
//   gauge.p4        the queue length, in ingress            aqm.p4      runs the discipline
//
// `fairshare p4 --target tofino2` prints the script that sets up a port.

#include <core.p4>
#include <t2na.p4>

#include "primitives.p4"
#include "packet.p4"
#include "gauge.p4"
#include "aqm.p4"

control BeforeQueue(inout headers_t hdr, inout metadata_t meta,
                    in ingress_intrinsic_metadata_t ingress,
                    in ingress_intrinsic_metadata_from_parser_t parsed,
                    inout ingress_intrinsic_metadata_for_deparser_t deparser,
                    inout ingress_intrinsic_metadata_for_tm_t manager) {
    Counter<bit<64>, port_t>(PORTS, CounterType_t.PACKETS) marks;
    Counter<bit<64>, port_t>(PORTS, CounterType_t.PACKETS) early_drops;
    Counter<bit<64>, port_t>(PORTS, CounterType_t.PACKETS) overflow_drops;

    port_t port;
    link_settings_t link;
    bit<32> cells;
    bit<32> over_buffer;
    bit<16> length;
    bit<6> dscp;
    bit<2> ecn;

    action send_to(port_t egress) {
        port = egress;
        manager.ucast_egress_port = egress;
        manager.bypass_egress = 1;
    }

    action send_nowhere() {
        port = 0;
        deparser.drop_ctl = 1;
    }

    table wires {
        key = { ingress.ingress_port: exact; }
        actions = { send_to; send_nowhere; }
        const default_action = send_nowhere();
        size = PORTS;
    }

    action compare_buffer() { over_buffer = cells - link.buffer_cells; }

    LinkSettings() link_settings;
    ReadGauge() gauge;
    Discipline() aqm;

    apply {
        wires.apply();
        if (hdr.ipv4.isValid()) {
            length = hdr.ipv4.total_length;
            dscp = hdr.ipv4.dscp;
            ecn = hdr.ipv4.ecn;
        } else {
            length = hdr.ipv6.payload_length + 40;
            dscp = hdr.ipv6.dscp;
            ecn = hdr.ipv6.ecn;
        }
        // Non-IP frames, such as ARP, are never signalled.
        if (!hdr.ipv4.isValid() && !hdr.ipv6.isValid()) {
            return;
        }

        link_settings.apply(port, link);
        gauge.apply(port, cells);
        compare_buffer();
        bool full = !NEGATIVE(over_buffer);
        bool capable = ecn != NOT_ECT;
        verdict_t verdict = verdict_t.PASS;
        aqm.apply(hdr, meta, port, link, cells, full, length, dscp, capable, parsed.global_tstamp,
                  ingress.resubmit_flag, verdict, manager.qid);

        if (link.buffer_cells != 0) {
            if (ingress.resubmit_flag == 0) {
                deparser.resubmit_type = AGAIN;
            } else if (full) {
                overflow_drops.count(port);
                deparser.drop_ctl = 1;
            } else if (verdict == verdict_t.MARK && capable) {
                marks.count(port);
                SetCe.apply(hdr);
            } else if (verdict != verdict_t.PASS) {
                early_drops.count(port);
                deparser.drop_ctl = 1;
            }
        }
    }
}

// Every packet bypasses egress.
struct nothing_t { }

parser SkipParser(packet_in packet, out nothing_t hdr, out nothing_t meta,
                  out egress_intrinsic_metadata_t egress) {
    state start {
        packet.extract(egress);
        transition accept;
    }
}

control SkipEgress(inout nothing_t hdr, inout nothing_t meta, in egress_intrinsic_metadata_t egress,
                   in egress_intrinsic_metadata_from_parser_t parsed,
                   inout egress_intrinsic_metadata_for_deparser_t deparser,
                   inout egress_intrinsic_metadata_for_output_port_t output) {
    apply { }
}

control SkipDeparser(packet_out packet, inout nothing_t hdr, in nothing_t meta,
                     in egress_intrinsic_metadata_for_deparser_t deparser) {
    apply { }
}

Pipeline(
    ParseFrame(), BeforeQueue(), EmitFrame(), SkipParser(), SkipEgress(), SkipDeparser(), NoteQueue()
) pipe;
Switch(pipe) main;
