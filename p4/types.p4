// The types that the parts of the program share.
#ifndef FAIRSHARE_TYPES
#define FAIRSHARE_TYPES

// Parameters and state live in registers with one cell per egress port, so the control plane can
// change a port's discipline while packets flow.
const bit<32> PORTS = 512;

// A table of hashed flows. This is the largest power of 2 of 32-bit words that fits one register in a
// Tofino 2.
const bit<32> SLOTS = 1 << 16;

// A base-2 logarithm with 8 fractional bits. Adding two of them stands in for a multiplication.
typedef int<16> log_t;
const log_t OCTAVE = 256;

// A Tofino cannot compare two 32-bit fields. It subtracts them, and tests the sign a stage later.
#define NEGATIVE(difference) (difference[31:31] == 1)

// A list of settings is a macro that applies its argument to each type and name. This argument
// makes them the fields of a struct.
#define FIELD(type, name) type name;

// On BMv2: an arriving packet, and the state of the queue that it finds.
struct arrival_t {
    bit<32> port;     // the egress port
    bit<32> waiting;  // packets in its queue, without this one
    bit<48> now_us;
    bit<48> quiet_us; // since a packet last left that queue
    bit<32> random;
    // Lengths in bytes. Without them, every packet counts as full-sized, as it does on BMv2.
    bool    has_lengths;
    bit<32> length;
    bit<32> waiting_bytes;
    // Set by the discipline: whether the packet may pass those that are waiting.
    bool    express;
}

enum verdict_t {
    PASS,
    MARK, // or drop, if the packet is not ECN-capable
    DROP
}

// The ECN field (RFC 3168, section 5).
const bit<2> NOT_ECT = 0;
const bit<2> ECT_1 = 1;
const bit<2> ECT_0 = 2;
const bit<2> CE = 3;

#endif
