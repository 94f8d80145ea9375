// What red.p4, egcn.p4 and targeted.p4 are written in, on Tofino 2. ../primitives.p4 has the same
// for BMv2, and says what each does. The two share an include guard, so this one replaces it.
#ifndef FAIRSHARE_PRIMITIVES
#define FAIRSHARE_PRIMITIVES

#include "../types.p4"

typedef PortId_t port_t;
typedef bit<16> slot_t;
typedef QueueId_t queue_t;

#define PASS_PARAMETER , in bit<1> resubmitted
#define FIRST_PASS if (resubmitted == 0)
#define SECOND_PASS else


#define SETTINGS(Name, struct_t, LIST)                                     \
    control Name(in port_t port, out struct_t settings) {                  \
        action load(TRIM(LIST(PARAMETER))) { LIST(LOAD_SETTING) }          \
        table of_port {                                                    \
            key = { port: exact @name("port"); }                           \
            actions = { load; }                                            \
            const default_action = load(TRIM(LIST(ZERO)));                 \
            size = PORTS;                                                  \
        }                                                                  \
        apply { of_port.apply(); }                                         \
    }
#define PARAMETER(type, name) , type name
#define LOAD_SETTING(type, name) settings.name = name;
#define ZERO(type, name) , 0
// Removes a leading comma.
#define TRIM(...) AFTER_FIRST(__VA_ARGS__)
#define AFTER_FIRST(first, ...) __VA_ARGS__

#define REGISTER(type, index_t, size, name) Register<type, index_t>(size, 0) name;

#define UPDATE(type, index_t, state, name, body)                           \
    RegisterAction<type, index_t, type>(state) name##_unit = {             \
        void apply(inout type value, out type result) { result = 0; body } \
    };                                                                     \
    action name(in index_t index, out type result) { result = name##_unit.execute(index); }

#define MIN(a, b) min(a, b)
#define MAX(a, b) max(a, b)

// Fields that meet in an operation must share a group of 12 containers. A copy through a hash unit
// is free to lie in another group.
control Copy(in bit<32> x, out bit<32> copy) {
    Hash<bit<32>>(HashAlgorithm_t.IDENTITY) unit;

    action compute() { copy = unit.get({ x }); }

    apply { compute(); }
}

// A cast would make the compiler split every field that the result is added to.
control Widen(in bit<16> x, out bit<32> wide) {
    Hash<bit<32>>(HashAlgorithm_t.IDENTITY) copy;

    action compute() { wide = copy.get({ 16w0, x }); }

    apply { compute(); }
}

// `fairshare p4 --target tofino2` fills the tables below, except that of `ShiftRight`.

control Product(in bit<8> a, in bit<16> b, out bit<32> product) {
    action set(bit<32> value) { product = value; }

    table function {
        key = { a: exact @name("a"); b: exact @name("b"); }
        actions = { set; }
        const default_action = set(0);
        size = 4096;
    }

    apply { function.apply(); }
}

// The sum of two products, one for each byte of `a`.
control Multiply(in bit<16> a, in bit<16> b, out bit<32> product) {
    Product() high;
    Product() low;

    bit<32> low_product;

    action add() { product = product + low_product; }

    apply {
        high.apply(a[15:8], b, product);
        low.apply(a[7:0], b, low_product);
        add();
    }
}

// An ALU shifts only by a constant.
#define EACH_SHIFT(_) _(1) _(2) _(3) _(4) _(5) _(6) _(7) _(8) _(9) _(10) _(11) _(12)
#define SHIFT_ACTION(n) action by_##n() { shifted = x >> n; }
#define SHIFT_NAME(n) by_##n;
#define SHIFT_ENTRY(n) n: by_##n();

control ShiftRight(in int<32> x, in bit<8> bits, out int<32> shifted) {
    EACH_SHIFT(SHIFT_ACTION)

    table shift {
        key = { bits: exact; }
        actions = { EACH_SHIFT(SHIFT_NAME) }
        const entries = { EACH_SHIFT(SHIFT_ENTRY) }
        const default_action = by_1();
    }

    apply { shift.apply(); }
}

control Crc31(in bit<32> x, out bit<32> crc) {
    Hash<bit<31>>(HashAlgorithm_t.CRC32) unit;

    action compute() { crc = (bit<32>)unit.get({ x }); }

    apply { compute(); }
}

#define FUNCTION(Name, in_t, match, out_t, entries, otherwise) \
    control Name(in in_t x, out out_t y) {                     \
        action set(out_t value) { y = value; }                 \
        table function {                                       \
            key = { x: match @name("x"); }                     \
            actions = { set; }                                 \
            const default_action = set(otherwise);             \
            size = entries;                                    \
        }                                                      \
        apply { function.apply(); }                            \
    }

FUNCTION(Log2, bit<32>, lpm, log_t, 2048, 0)
FUNCTION(Exp2, log_t, exact, bit<32>, 16384, 0)
FUNCTION(LogOfDecay, log_t, exact, log_t, 12288, OCTAVE)

#endif
