// Targeted notification: signals only the flows above their fair share, and lets light flows pass.
//
// A flow's debt is the backlog that it would have under fair queueing. Its packets add to that, and
// the round, which a controller advances, pays it off.
//
// Both targets compile this file. router/src/queue/targeted/mod.rs is the same in Rust, and
// explains each step.
#ifndef FAIRSHARE_TARGETED
#define FAIRSHARE_TARGETED

#include "primitives.p4"

#define TARGETED_SETTINGS(_)                                                            \
    _(bit<32>, small)     /* a packet below this size is small */                       \
    _(bit<32>, allowance) /* what a small packet may exceed the express limits by */    \
    _(bit<32>, reserve)   /* the queue is crowded from this length */                   \
    _(slot_t, first_slot) /* all ports share the slots */                               \
    _(queue_t, express_queue) _(bit<8>, by_host)
struct targeted_settings_t { TARGETED_SETTINGS(FIELD) }
SETTINGS(TargetedSettings, targeted_settings_t, TARGETED_SETTINGS)

// What the controller sets, in bytes.
#define THRESHOLDS(_)                                                                   \
    _(bit<32>, round) _(bit<32>, budget) _(bit<32>, congested) _(bit<32>, light)        \
    _(bit<32>, signal) _(bit<32>, ahead) _(bit<32>, ceiling) _(bit<32>, drop_step)      \
    _(bit<32>, overdraft) _(bit<32>, max_overdraft) _(bit<32>, express)
struct thresholds_t { THRESHOLDS(FIELD) }

// What it reads. They count modulo 2^32.
REGISTER(bit<32>, port_t, PORTS, admitted_bytes)
REGISTER(bit<32>, port_t, PORTS, served_bytes)
REGISTER(bit<32>, port_t, PORTS, heavy_packets)
REGISTER(bit<32>, port_t, PORTS, ahead_packets)

// `weighted_size` is the size over the flow's weight, times 2^12.
control Targeted(in port_t port, in targeted_settings_t settings, in thresholds_t limits,
                 in bit<32> queue, in bool full, in bool crowded, in bit<32> flow, in bit<32> size,
                 in bit<32> weighted_size, in bool capable, inout int<32> carried,
                 inout verdict_t verdict, inout queue_t queue_id PASS_PARAMETER) {
    slot_t slot;
    bit<32> last_round;
    bit<32> debt;

    // A register has two inputs for all its actions. So these hold what the first pass takes off,
    // and then what the second adds, or for the bar its new value.
    bit<32> debt_change;
    bit<32> overdraft_change;
    bit<32> bar_change;
    bit<32> express_change;

    bit<32> bytes;
    bit<32> over_small;
    bit<32> room;
    bit<32> allowance;
    bit<32> express_room;
    bit<32> owed;
    bit<32> under_room;
    bit<32> under_light;
    bit<32> under_signal;
    bit<32> under_ahead;
    bit<32> under_allowance;
    bit<32> over_congested;
    bit<32> growth;
    bit<32> service;
    bit<32> overdraft;
    bit<32> main_size;
    bit<32> newest;
    bit<32> oldest;
    bit<32> wrapped;

    // The words of each hashed flow.
    REGISTER(bit<32>, slot_t, SLOTS, owners)
    UPDATE(bit<32>, slot_t, owners, claim, {
        if (value == flow) { result = 1; }
        value = flow;
    })

    REGISTER(bit<32>, slot_t, SLOTS, rounds) // at its last packet
    UPDATE(bit<32>, slot_t, rounds, swap_round, { result = value; value = limits.round; })

    REGISTER(bit<32>, slot_t, SLOTS, debts)
    UPDATE(bit<32>, slot_t, debts, pay_debt, { result = value; value = value |-| debt_change; })
    UPDATE(bit<32>, slot_t, debts, charge_debt, {
        result = value;
        if (value <= room) { value = value + debt_change; }
    })

    REGISTER(bit<32>, slot_t, SLOTS, bars)
    UPDATE(bit<32>, slot_t, bars, lower_bar, { value = value |-| bar_change; })
    UPDATE(bit<32>, slot_t, bars, raise_bar, {
        if (owed > value) { value = bar_change; result = 1; }
    })

    REGISTER(bit<32>, slot_t, SLOTS, overdrafts)
    UPDATE(bit<32>, slot_t, overdrafts, pay_overdraft, { value = value |-| overdraft_change; })
    UPDATE(bit<32>, slot_t, overdrafts, charge_overdraft, {
        result = value;
        if (value < limits.max_overdraft) { value = value + overdraft_change; }
    })

    // Where its last packet of the main queue is. That may still wait if it is after `oldest` and
    // not after `newest`, between which the count of bytes may have wrapped around.
    REGISTER(bit<32>, slot_t, SLOTS, positions)
    UPDATE(bit<32>, slot_t, positions, join_main, { value = newest; })
    UPDATE(bit<32>, slot_t, positions, try_express, {
        if (value > oldest && value <= newest) { value = newest; } else { result = 1; }
    })
    UPDATE(bit<32>, slot_t, positions, try_express_wrapped, {
        if (value > oldest || value <= newest) { value = newest; } else { result = 1; }
    })

    // The state of each port.
    REGISTER(bit<32>, port_t, PORTS, budgets) // at its last packet
    UPDATE(bit<32>, port_t, budgets, swap_budget, { result = value; value = limits.budget; })

    REGISTER(bit<32>, port_t, PORTS, express_debt)
    UPDATE(bit<32>, port_t, express_debt, pay_express, { value = value |-| express_change; })
    UPDATE(bit<32>, port_t, express_debt, charge_express, {
        if (value <= express_room) { value = value + express_change; result = 1; }
    })

    REGISTER(bit<32>, port_t, PORTS, main_position)
    UPDATE(bit<32>, port_t, main_position, extend, { value = value + main_size; result = value; })

    UPDATE(bit<32>, port_t, admitted_bytes, count_admitted, { value = value + size; })
    UPDATE(bit<32>, port_t, served_bytes, count_served, { value = value + service; })
    UPDATE(bit<32>, port_t, heavy_packets, count_heavy, { value = value + 1; })
    UPDATE(bit<32>, port_t, ahead_packets, count_ahead, { value = value + 1; })

    // Without these copies, too many fields would meet in operations for a Tofino.
    Copy() copy_decay;
    Copy() copy_size;
    Copy() copy_debt;

    action find_slot() { slot = (slot_t)(flow[15:0] + (bit<16>)settings.first_slot); }
    // Rounding both ends of the decay down loses nothing, however small each advance is.
    action find_paid() {
        debt_change = limits.round - last_round;
        overdraft_change = last_round & ~32w15;
    }
    action find_advance() { overdraft_change = limits.round - overdraft_change; }
    action find_decay() { overdraft_change = overdraft_change >> 4; }
    action find_refill() { express_change = limits.budget - express_change; }
    // The service is what comes in, less the growth of the debt above `light`.
    action find_heavy_debt() { debt = debt |-| limits.light; }
    action find_repaid() { carried = (int<32>)MIN(debt, debt_change); }

    action measure() { over_small = bytes - settings.small; express_change = bytes; }
    action compare_queue() { over_congested = queue - limits.congested; }
    action find_express_room() { express_room = limits.express + allowance; }
    action compare_debt() {
        under_room = room - owed;
        under_signal = limits.signal - owed;
        under_ahead = limits.ahead - owed;
        under_allowance = allowance - owed;
    }
    action add_charge() { under_light = limits.light - debt; growth = debt + debt_change; }
    action find_heavy_growth() { growth = growth |-| limits.light; }
    action add_size() { service = (bit<32>)carried + size; growth = MIN(growth, debt_change); }
    action take_growth() { service = service - growth; }
    action compare_overdraft() { overdraft = overdraft - limits.overdraft; }
    action find_oldest() { oldest = newest - queue; wrapped = queue |-| newest; }

    apply {
        bit<32> unused;
        find_slot();
        FIRST_PASS {
            swap_round(slot, last_round);
            find_paid();
            find_advance();
            find_decay();
            pay_debt(slot, debt);
            copy_decay.apply(overdraft_change, bar_change);
            lower_bar(slot, unused);
            pay_overdraft(slot, unused);
            find_heavy_debt();
            find_repaid();
            swap_budget(port, express_change);
            find_refill();
            pay_express(port, unused);
        } SECOND_PASS {
            copy_size.apply(size, bytes);
            measure();
            if (full) {
                debt_change = 0;
                overdraft_change = 0;
            } else {
                debt_change = weighted_size >> 12;
                overdraft_change = weighted_size >> 12;
            }
            if (crowded) {
                room = limits.ceiling >> 1;
            } else {
                room = limits.ceiling;
            }
            bit<32> known;
            claim(slot, known);
            if (known[0:0] == 1 && NEGATIVE(over_small)) {
                allowance = settings.allowance;
            } else {
                allowance = 0;
            }
            find_express_room();

            charge_debt(slot, owed);
            compare_debt();
            compare_queue();
            copy_debt.apply(owed, debt);
            add_charge();
            if (capable) {
                bar_change = owed;
            } else {
                bar_change = owed + limits.drop_step;
            }
            if (full || NEGATIVE(under_room)) {
                service = (bit<32>)carried;
            } else {
                find_heavy_growth();
                add_size();
                take_growth();
            }
            if (known[0:0] == 1) {
                count_served(port, unused);
            }
            if (NEGATIVE(under_light)) {
                count_heavy(port, unused);
            }
            if (NEGATIVE(under_ahead)) {
                count_ahead(port, unused);
            }

            bit<32> signalled = 0;
            bool dropped = false;
            bool excess = false;
            if (full || (crowded && NEGATIVE(under_room))) {
                dropped = true;
            } else if (!NEGATIVE(over_congested)) {
                if (NEGATIVE(under_signal)) {
                    raise_bar(slot, signalled);
                }
                if (NEGATIVE(under_room)) {
                    excess = true;
                    if (capable) {
                        charge_overdraft(slot, overdraft);
                        compare_overdraft();
                        if (!NEGATIVE(overdraft)) {
                            dropped = true;
                        }
                    }
                }
            }

            verdict = verdict_t.DROP;
            if (!dropped && (capable || (signalled[0:0] == 0 && !excess))) {
                bit<32> eligible = 0;
                if (!NEGATIVE(under_allowance)) {
                    charge_express(port, eligible);
                }
                if (eligible[0:0] == 1 || known[0:0] == 1 || !crowded) {
                    if (signalled[0:0] == 1 || excess) {
                        verdict = verdict_t.MARK;
                    } else {
                        verdict = verdict_t.PASS;
                    }
                    count_admitted(port, unused);
                    if (eligible[0:0] == 1) {
                        main_size = 0;
                    } else {
                        main_size = bytes;
                    }
                    extend(port, newest);
                    find_oldest();
                    bit<32> has_left;
                    if (eligible[0:0] == 0) {
                        join_main(slot, unused);
                        has_left = 0;
                    } else if (wrapped == 0) {
                        try_express(slot, has_left);
                    } else {
                        try_express_wrapped(slot, has_left);
                    }
                    if (has_left[0:0] == 1) {
                        queue_id = settings.express_queue;
                    }
                }
            }
        }
    }
}

#endif
