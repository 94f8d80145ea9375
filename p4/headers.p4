// The headers, and ECN marking. Both targets compile this file.
#ifndef FAIRSHARE_HEADERS
#define FAIRSHARE_HEADERS

#include "types.p4"

header ethernet_t {
    bit<48> destination;
    bit<48> source;
    bit<16> ether_type;
}

header vlan_t {
    bit<16> tag;
    bit<16> ether_type;
}

header ipv4_t {
    bit<4>  version;
    bit<4>  words; // the header's length, with options
    bit<6>  dscp;
    bit<2>  ecn;
    bit<16> total_length;
    bit<16> identification;
    bit<2>  flags;
    bit<14> fragment; // "more fragments" and the offset: 0 in a whole packet
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    bit<32> source;
    bit<32> destination;
}

header ipv4_options_t {
    varbit<320> options;
}

header ipv6_t {
    bit<4>   version;
    bit<6>   dscp;
    bit<2>   ecn;
    bit<20>  flow_label;
    bit<16>  payload_length;
    bit<8>   next_header;
    bit<8>   hop_limit;
    bit<128> source;
    bit<128> destination;
}

// TCP and UDP both begin like this.
header ports_t {
    bit<16> source;
    bit<16> destination;
}

struct headers_t {
    ethernet_t     ethernet;
    vlan_t[2]      vlans;
    ipv4_t         ipv4;
    ipv4_options_t ipv4_options;
    ipv6_t         ipv6;
    ports_t        ports;
}

// Sets the ECN field of an ECN-capable packet to CE. IPv6 has no header checksum, and those of TCP
// and UDP do not cover the field. IPv4's is updated incrementally (RFC 1624), so a bad checksum
// stays bad: it falls by as much as the field rises, and by 1 more if it wraps around.
control SetCe(inout headers_t hdr) {
    apply {
        if (hdr.ipv6.isValid()) {
            hdr.ipv6.ecn = CE;
        } else {
            if (hdr.ipv4.ecn == ECT_0) {
                if (hdr.ipv4.checksum == 0) {
                    hdr.ipv4.checksum = 0xfffe;
                } else {
                    hdr.ipv4.checksum = hdr.ipv4.checksum - 1;
                }
            } else if (hdr.ipv4.ecn == ECT_1) {
                if (hdr.ipv4.checksum[15:1] == 0) {
                    hdr.ipv4.checksum = hdr.ipv4.checksum - 3;
                } else {
                    hdr.ipv4.checksum = hdr.ipv4.checksum - 2;
                }
            }
            hdr.ipv4.ecn = CE;
        }
    }
}

#endif
