// BMv2's parser, flow hashes and deparser.
#ifndef FAIRSHARE_PACKET
#define FAIRSHARE_PACKET

#include "headers.p4"

const bit<8> KEPT_IN_CLONE = 1;

struct metadata_t {
    @field_list(KEPT_IN_CLONE)
    bit<32> serial; // the packet's number in its queue; see gauge.p4
    bool has_clone; // whether a clone waits in its place; see fairshare.p4
}

// Parses as far as it understands. The rest of the frame, or all of a truncated one, is forwarded
// as payload.
parser ParseFrame(packet_in packet, out headers_t hdr, inout metadata_t meta,
                  inout standard_metadata_t std) {
    bit<16> ether_type;
    bit<8> protocol;

    state start {
        packet.extract(hdr.ethernet);
        ether_type = hdr.ethernet.ether_type;
        transition network;
    }

    state network {
        transition select(ether_type, packet.lookahead<bit<4>>()) {
            (0x8100, _): vlan;
            (0x88a8, _): vlan;
            (0x0800, 4): ipv4;
            (0x86dd, 6): ipv6;
            default: accept;
        }
    }

    state vlan {
        packet.extract(hdr.vlans.next);
        ether_type = hdr.vlans.last.ether_type;
        transition network;
    }

    state ipv4 {
        verify(packet.lookahead<bit<8>>()[3:0] >= 5, error.HeaderTooShort);
        packet.extract(hdr.ipv4);
        packet.extract(hdr.ipv4_options, ((bit<32>)hdr.ipv4.words - 5) * 32);
        protocol = hdr.ipv4.protocol;
        transition select(hdr.ipv4.fragment) {
            0: transport;
            default: accept;
        }
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        protocol = hdr.ipv6.next_header;
        transition transport;
    }

    state transport {
        transition select(protocol) {
            6: ports;  // TCP
            17: ports; // UDP
            default: accept;
        }
    }

    state ports {
        packet.extract(hdr.ports);
        transition accept;
    }
}

// Hashes the 5-tuple.
control HashFlow(in headers_t hdr, out bit<32> flow) {
    apply {
        bit<32> ports = 0;
        if (hdr.ports.isValid()) {
            ports = hdr.ports.source ++ hdr.ports.destination;
        }
        if (hdr.ipv4.isValid()) {
            hash(flow, HashAlgorithm.crc32, 32w0,
                 { hdr.ipv4.source, hdr.ipv4.destination, hdr.ipv4.protocol, ports }, 64w1 << 32);
        } else {
            hash(flow, HashAlgorithm.crc32, 32w0,
                 { hdr.ipv6.source, hdr.ipv6.destination, hdr.ipv6.next_header, ports }, 64w1 << 32);
        }
    }
}

// Hashes the source address.
control HashHost(in headers_t hdr, out bit<32> host) {
    apply {
        if (hdr.ipv4.isValid()) {
            hash(host, HashAlgorithm.crc32, 32w0, { hdr.ipv4.source }, 64w1 << 32);
        } else {
            hash(host, HashAlgorithm.crc32, 32w0, { hdr.ipv6.source }, 64w1 << 32);
        }
    }
}

// Nothing is left for v1model's two checksum stages to do.
control KeepChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control EmitFrame(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr);
    }
}

#endif
