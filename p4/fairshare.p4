// DropTail, RED, EGCN, step marking and targeted notification for BMv2's simple_switch. Start here.
//
// The switch is a wire with a queue in it: what enters on port 1 leaves on port 2, and vice versa.
// `fairshare p4` prints the commands that give a port its rate and discipline.
//
//   packet.p4   parser and deparser               red.p4, step.p4  \
//   gauge.p4    the queue length, in ingress      egcn.p4           > one discipline each
//   aqm.p4      runs the port's discipline        targeted.p4      /
//
// tofino/fairshare.p4 runs the same red.p4, egcn.p4 and targeted.p4 on a Tofino 2. So those keep to
// what a hardware pipeline can do, in the terms of primitives.p4.

#include <core.p4>
#include <v1model.p4>

#include "packet.p4"
#include "gauge.p4"
#include "aqm.p4"

const bit<3> EXPRESS_PRIORITY = 1;
const bit<32> INGRESS_CLONE = 1; // an `instance_type`

// Disciplines run in ingress, before the queue. A packet dropped in egress would already have used
// buffer space and link time.
control BeforeQueue(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    Aqm() aqm;

    // Whether the switch has two priority queues, and for each port a mirroring session with that
    // port's number. If not, express packets wait with the others.
    register<bit<1>>(1) has_priorities;

    action send_to(bit<9> port) {
        std.egress_spec = port;
    }

    // Connects port 1 with 2, 3 with 4, and so on.
    action send_to_partner() {
        std.egress_spec = ((std.ingress_port - 1) ^ 1) + 1;
    }

    table wires {
        key = { std.ingress_port: exact; }
        actions = { send_to; send_to_partner; }
        default_action = send_to_partner();
    }

    apply {
        wires.apply();

        arrival_t arrival;
        bool kept;
        ReadGauge.apply(std, arrival);
        aqm.apply(hdr, arrival, kept);
        if (kept) {
            NoteEntry.apply(arrival.port, meta.serial);
            bit<1> can_pass;
            has_priorities.read(can_pass, 0);
            if (arrival.express && can_pass == 1) {
                // BMv2 limits the rate of each priority queue by itself. So a clone takes the
                // packet's turn in the main queue, which keeps the port's total at its rate.
                std.priority = EXPRESS_PRIORITY;
                meta.has_clone = true;
                clone_preserving_field_list(CloneType.I2E, arrival.port, KEPT_IN_CLONE);
            }
        } else {
            mark_to_drop(std);
        }
    }
}

control AfterQueue(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (!meta.has_clone) {
            NoteExit.apply(std, meta.serial);
        }
        if (std.instance_type == INGRESS_CLONE) {
            mark_to_drop(std);
        }
    }
}

V1Switch(
    ParseFrame(), KeepChecksums(), BeforeQueue(), AfterQueue(), KeepChecksums(), EmitFrame()
) main;
