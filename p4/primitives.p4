// What red.p4, egcn.p4 and targeted.p4 are written in, on BMv2. tofino/primitives.p4 has the same
// for Tofino 2, so both targets run one source.
#ifndef FAIRSHARE_PRIMITIVES
#define FAIRSHARE_PRIMITIVES

#include "types.p4"

typedef bit<32> port_t;
typedef bit<32> slot_t;
typedef bit<8> queue_t;

// A Tofino updates a register in one stage, with no shift or product and at most two inputs. So it
// takes a packet through ingress twice: first to age the state, and then to decide. Only a
// parameter `carried` gets from one pass to the next. Here one simply follows the other.
#define PASS_PARAMETER
#define FIRST_PASS
#define SECOND_PASS

// Defines a control that fills a struct with a port's settings. BMv2 loses the sign of a negative
// one in a comparison, though not in a sum.
#define SETTINGS(Name, struct_t, LIST)                    \
    control Name(in port_t port, out struct_t settings) { \
        LIST(DECLARE_SETTING)                             \
        apply { LIST(READ_SETTING) }                      \
    }
#define DECLARE_SETTING(type, name) register<type>(PORTS) name;
#define READ_SETTING(type, name) name.read(settings.name, port);

#define REGISTER(type, index_t, size, name) register<type>(size) name;

// Defines the action `name(index, result)`, whose body may change one cell, `value`, of a register.
// In each pass a packet may run at most one such action on a register. A Tofino's condition has
// room for few bits, so test only bit 0 of a result that is 0 or 1.
#define UPDATE(type, index_t, state, name, body)      \
    action name(in index_t index, out type result) {  \
        type value;                                   \
        state.read(value, index);                     \
        result = 0;                                   \
        body                                          \
        state.write(index, value);                    \
    }

// It also does one operation on a field in each stage. So a result that is used further comes from
// an action of its own, which keeps the compiler from merging the two into one expression.

#define MIN(a, b) (a < b ? a : b)
#define MAX(a, b) (a > b ? a : b)

control Copy(in bit<32> x, out bit<32> copy) {
    apply { copy = x; }
}

control ShiftRight(in int<32> x, in bit<8> bits, out int<32> shifted) {
    apply { shifted = x >> bits; }
}

control Crc31(in bit<32> x, out bit<32> crc) {
    apply { hash(crc, HashAlgorithm.crc32, 32w0, { x }, 64w1 << 31); }
}

// The rest computes what a Tofino looks up. router/src/queue/log_table.rs explains it.

control Log2(in bit<32> x, out log_t log) {
    bit<32> normal;

    action normalise(bit<8> bits) {
        bit<8> shift = normal >> (32 - bits) == 0 ? bits : 0;
        normal = normal << shift;
        log = log - (log_t)(shift ++ 8w0);
    }

    apply {
        normal = x == 0 ? 1 : x;
        log = 31 * OCTAVE;
        normalise(16); normalise(8); normalise(4); normalise(2); normalise(1);
        bit<32> mid = (bit<32>)(normal[30:25] ++ 1w1);
        bit<32> curve = (mid * (128 - mid) * (13858 - 41 * mid) + (1 << 20)) >> 21;
        log = log + (log_t)(bit<16>)(2 * mid + curve);
    }
}

bit<64> half_to_the(in bit<64> x) {
    bit<64> inner = 0x3c7d8000 - (x * 0x0b0b67e8 >> 32);
    bit<64> outer = 0xb17217f8 - (x * inner >> 32);
    return (1 << 32) - (x * outer >> 32);
}

control Exp2(in log_t log, out bit<32> x) {
    apply {
        bit<16> bits = (bit<16>)log;
        x = (bit<32>)((half_to_the((256 - (bit<64>)bits[7:0]) << 24) << bits[15:8]) >> 31);
        if (log < 0) {
            x = 0;
        } else if (log >= 30 * OCTAVE) {
            x = (1 << 30) - 1;
        }
    }
}

control LogOfDecay(in log_t log_halvings, out log_t log) {
    apply {
        bit<32> halvings;
        Exp2.apply(log_halvings + 26 * OCTAVE, halvings);
        bit<64> rest = half_to_the((bit<64>)(halvings << 6)) >> halvings[31:26];
        Log2.apply((bit<32>)(((1 << 32) - rest) >> 1), log);
        log = log_halvings >= 3 * OCTAVE ? OCTAVE : log - 31 * OCTAVE;
    }
}

#endif
