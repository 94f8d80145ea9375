// What the parts of the program tell each other.
#ifndef FAIRSHARE_TYPES
#define FAIRSHARE_TYPES

// Settings and state live in registers with one cell for each egress port, so the control plane
// can change a port's discipline while packets flow.
const bit<32> PORTS = 512;

// What a discipline knows of a packet at the door of the queue.
struct arrival_t {
    bit<32> port;     // the egress port
    bit<32> waiting;  // packets in its queue, without this one
    bit<48> now_us;
    bit<48> quiet_us; // since a packet last left that queue
    bit<32> random;
}

enum verdict_t {
    PASS,
    MARK, // or drop, if the sender does not understand marks
    DROP
}

// The ECN field (RFC 3168, section 5). The other two values mean "may be marked".
const bit<2> NOT_ECT = 0;
const bit<2> CE = 3;

#endif
