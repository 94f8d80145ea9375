// Tofino's parser, flow hashes and deparser.
#ifndef FAIRSHARE_TOFINO_PACKET
#define FAIRSHARE_TOFINO_PACKET

#include "../headers.p4"

// What a packet takes from its first pass to its second.
header carried_t {
    int<32> word;
}

struct metadata_t {
    carried_t carried;
    bit<32>   ports; // of TCP or UDP, and otherwise 0
}

const ResubmitType_t AGAIN = 1;

parser ParseFrame(packet_in packet, out headers_t hdr, out metadata_t meta,
                  out ingress_intrinsic_metadata_t ingress) {
    state start {
        packet.extract(ingress);
        meta.ports = 0;
        transition select(ingress.resubmit_flag) {
            0: first_pass;
            1: second_pass;
        }
    }

    state first_pass {
        packet.advance(PORT_METADATA_SIZE);
        transition ethernet;
    }

    state second_pass {
        packet.extract(meta.carried);
        packet.advance(PORT_METADATA_SIZE - 32);
        transition ethernet;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            0x8100: vlan;
            0x88a8: vlan;
            0x0800: ipv4;
            0x86dd: ipv6;
            default: accept;
        }
    }

    state vlan {
        packet.extract(hdr.vlans[0]);
        transition select(hdr.vlans[0].ether_type) {
            0x8100: inner_vlan;
            0x88a8: inner_vlan;
            0x0800: ipv4;
            0x86dd: ipv6;
            default: accept;
        }
    }

    state inner_vlan {
        packet.extract(hdr.vlans[1]);
        transition select(hdr.vlans[1].ether_type) {
            0x0800: ipv4;
            0x86dd: ipv6;
            default: accept;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.words, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (5, 0, 6): ports;  // TCP
            (5, 0, 17): ports; // UDP
            default: accept;
        }
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        transition select(hdr.ipv6.next_header) {
            6: ports;
            17: ports;
            default: accept;
        }
    }

    state ports {
        meta.ports = packet.lookahead<bit<32>>();
        transition accept;
    }
}

// Hashes the 5-tuple.
control HashFlow(in headers_t hdr, in bit<32> ports, out bit<32> flow) {
    Hash<bit<32>>(HashAlgorithm_t.CRC32) of_ipv4;
    Hash<bit<32>>(HashAlgorithm_t.CRC32) of_ipv6;

    apply {
        if (hdr.ipv4.isValid()) {
            flow = of_ipv4.get({ hdr.ipv4.source, hdr.ipv4.destination, hdr.ipv4.protocol, ports });
        } else {
            flow = of_ipv6.get({ hdr.ipv6.source, hdr.ipv6.destination, hdr.ipv6.next_header, ports });
        }
    }
}

// Hashes the source address.
control HashHost(in headers_t hdr, out bit<32> host) {
    Hash<bit<32>>(HashAlgorithm_t.CRC32) of_ipv4;
    Hash<bit<32>>(HashAlgorithm_t.CRC32) of_ipv6;

    apply {
        if (hdr.ipv4.isValid()) {
            host = of_ipv4.get({ hdr.ipv4.source });
        } else {
            host = of_ipv6.get({ hdr.ipv6.source });
        }
    }
}

control EmitFrame(packet_out packet, inout headers_t hdr, in metadata_t meta,
                  in ingress_intrinsic_metadata_for_deparser_t deparser) {
    Resubmit() resubmit;

    apply {
        if (deparser.resubmit_type == AGAIN) {
            resubmit.emit(meta.carried);
        }
        packet.emit(hdr);
    }
}

#endif
