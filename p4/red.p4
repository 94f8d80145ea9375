// RED, Random Early Detection (Floyd and Jacobson, 1993), in its gentle form and with ECN.
//
// Both targets compile this file. Queue lengths are in fixed point, and products are sums of
// logarithms. router/src/queue/red/mod.rs is the same in Rust, and explains the settings.
#ifndef FAIRSHARE_RED
#define FAIRSHARE_RED

#include "primitives.p4"

#define RED_SETTINGS(_)                                                                   \
    _(int<32>, min_th) _(int<32>, max_th) _(int<32>, drop_from) _(int<32>, certain_from)        \
    _(int<32>, one_packet) _(int<32>, gentle_origin) _(log_t, log_run)                    \
    _(log_t, log_gentle_run) _(log_t, log_weight) _(log_t, log_halvings) _(bit<8>, waits)
struct red_settings_t { RED_SETTINGS(FIELD) }
SETTINGS(RedSettings, red_settings_t, RED_SETTINGS)

// Counts of packets have 8 fractional bits.
const bit<32> ONE_ARRIVAL = 1 << 8;

control Red(in port_t port, in red_settings_t settings, in int<32> queue, in bit<32> idle_us,
            in bit<32> random_bits, in bool full, inout int<32> carried,
            inout verdict_t verdict PASS_PARAMETER) {
    int<32> avg;
    int<32> rise;
    int<32> fall;
    bit<32> distance;
    log_t log_halvings;
    log_t log_decay;
    log_t log_distance;
    log_t log_step;
    bit<32> step;

    int<32> over_min;
    int<32> over_max;
    int<32> over_drop;
    int<32> over_certain;
    int<32> spare;
    bit<32> excess;
    log_t log_run;
    log_t log_gap;
    log_t log_lead;
    bit<32> gap;  // 1 / p
    bit<32> lead; // 1 / u, for a random u from 0 to 1
    bit<32> due;  // the count from which this packet is signalled
    bit<8> is_congested;

    REGISTER(int<32>, port_t, PORTS, average)
    UPDATE(int<32>, port_t, average, read_average, { result = value; })
    UPDATE(int<32>, port_t, average, move_average, {
        if (value + carried < 0) { value = 0; } else { value = value + carried; }
        result = value;
    })

    REGISTER(bit<8>, port_t, PORTS, congested)
    UPDATE(bit<8>, port_t, congested, swap_congested, { result = value; value = is_congested; })

    // Arrivals since the last signal, or since the average passed `min`, with the next one.
    REGISTER(bit<32>, port_t, PORTS, count)
    UPDATE(bit<32>, port_t, count, restart_count, { value = 2 * ONE_ARRIVAL; })
    UPDATE(bit<32>, port_t, count, count_or_signal, {
        if (value >= due) { value = ONE_ARRIVAL; result = 1; } else { value = value + ONE_ARRIVAL; }
    })

    Log2() log_of_distance;
    Log2() log_of_idle;
    LogOfDecay() log_of_decay;
    Exp2() exp_of_step;
    Log2() log_of_excess;
    Exp2() exp_of_gap;
    Log2() log_of_random;
    Exp2() exp_of_lead;

    action find_rise() { rise = queue - avg; fall = avg - queue; }
    action find_distance() { distance = (bit<32>)MAX(rise, fall); }
    action count_halvings() { log_halvings = log_halvings + settings.log_halvings; }
    action weigh() { log_step = log_distance + settings.log_weight; }
    action weigh_idle() { log_decay = log_distance + log_decay; }
    action take_larger() { log_step = MAX(log_step, log_decay); }

    action compare_average() {
        over_min = avg - settings.min_th;
        over_max = avg - settings.max_th;
        over_drop = avg - settings.drop_from;
        over_certain = avg - settings.certain_from;
        spare = settings.one_packet - queue;
    }

    action first_ramp() { excess = (bit<32>)over_min; log_run = settings.log_run; }
    action gentle_ramp() {
        excess = (bit<32>)(avg - settings.gentle_origin);
        log_run = settings.log_gentle_run;
    }
    action invert() { log_gap = log_run - log_gap; log_lead = 40 * OCTAVE - log_lead; }
    action find_due() { due = gap |-| lead; }

    apply {
        // The average's step is (queue - average) * weight, and an idle link raises the weight.
        FIRST_PASS {
            read_average(port, avg);
            find_rise();
            find_distance();
            log_of_distance.apply(distance, log_distance);
            weigh();
            if (idle_us != 0) {
                log_of_idle.apply(idle_us, log_halvings);
                count_halvings();
                log_of_decay.apply(log_halvings, log_decay);
                weigh_idle();
                take_larger();
            }
            exp_of_step.apply(log_step, step);
            if (NEGATIVE(rise)) {
                carried = 0 - (int<32>)step;
            } else {
                carried = (int<32>)step;
            }
        } SECOND_PASS {
            move_average(port, avg);
            compare_average();
            if (NEGATIVE(over_max)) {
                first_ramp();
            } else {
                gentle_ramp();
            }
            log_of_excess.apply(excess, log_gap);
            log_of_random.apply(random_bits, log_lead);
            invert();
            exp_of_gap.apply(log_gap, gap);
            exp_of_lead.apply(log_lead, lead);
            find_due();
            if (full || !NEGATIVE(over_certain)) {
                due = 0;
            } else if (settings.waits == 1) {
                due = due + gap;
            }

            bit<8> was_congested;
            bit<32> signalled;
            if (!NEGATIVE(over_min) && NEGATIVE(spare)) {
                is_congested = 1;
            } else {
                is_congested = 0;
            }
            swap_congested(port, was_congested);
            if (is_congested == 1 && was_congested == 1) {
                count_or_signal(port, signalled);
                if (signalled[0:0] == 1 && NEGATIVE(over_drop)) {
                    verdict = verdict_t.MARK;
                } else if (signalled[0:0] == 1) {
                    verdict = verdict_t.DROP;
                }
            } else {
                restart_count(port, signalled);
            }
        }
    }
}

#endif
