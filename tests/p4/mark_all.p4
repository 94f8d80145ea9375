// A program of a user's own: it borrows the shipped parser, and marks all that leaves on port 2.

#include <core.p4>
#include <v1model.p4>

#include "packet.p4"

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        std.egress_spec = 3 - std.ingress_port;
    }
}

control Mark(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    register<bit<1>>(1) marking;

    apply {
        bit<1> on;
        marking.read(on, 0);
        if (on == 1 && std.egress_port == 2 && hdr.ipv4.isValid() && hdr.ipv4.ecn != NOT_ECT) {
            SetCe.apply(hdr);
        }
    }
}

V1Switch(ParseFrame(), KeepChecksums(), Forward(), Mark(), KeepChecksums(), EmitFrame()) main;
