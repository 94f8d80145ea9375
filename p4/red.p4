// RED, Random Early Detection (Floyd and Jacobson, 1993), in its gentle form and with ECN.
//
// P4 has neither floating point nor division. So queue lengths and probabilities have 32 fractional
// bits, and the control plane does the dividing. router/src/queue/red/mod.rs is the same in Rust.
#ifndef FAIRSHARE_RED
#define FAIRSHARE_RED

#include "types.p4"

const bit<64> ONE = 1 << 32;

// a * b, where b has 32 fractional bits.
bit<64> times(in bit<64> a, in bit<64> b) {
    return (bit<64>)(((bit<128>)a * (bit<128>)b) >> 32);
}

// a * slope. Slopes are tiny when the buffer is large, so they have 48 fractional bits.
bit<64> times_slope(in bit<64> a, in bit<64> slope) {
    return (bit<64>)(((bit<128>)a * (bit<128>)slope) >> 48);
}

// 2^-x for x from 0 to 1, as 1 - x * (0.69315 - x * (0.23629 - x * 0.04314)).
bit<64> half_to_the(in bit<64> x) {
    bit<64> inner = 0x3c7d8000 - times(x, 0x0b0b67e8);
    bit<64> outer = 0xb17217f8 - times(x, inner);
    return ONE - times(x, outer);
}

bit<64> at_most(in bit<64> value, in bit<64> limit) {
    return value - (value |-| limit);
}

control Red(in arrival_t arrival, in bit<48> idle_us, in bool full, out verdict_t verdict) {
    // Settings.
    register<bit<64>>(PORTS) min;
    register<bit<64>>(PORTS) max;
    register<bit<64>>(PORTS) max_p;
    register<bit<64>>(PORTS) slope;          // max_p / (max - min)
    register<bit<64>>(PORTS) gentle_slope;   // (1 - max_p) / max
    register<bit<64>>(PORTS) drop_from;      // the average that turns marks into drops; 0 is max
    register<bit<64>>(PORTS) weight;
    register<bit<64>>(PORTS) packets_per_us;
    register<bit<64>>(PORTS) halvings;       // -log2(1 - weight)
    register<bit<1>>(PORTS)  wait;

    // State.
    register<bit<64>>(PORTS) average;
    register<bit<32>>(PORTS) count;     // arrivals since the last signal
    register<bit<1>>(PORTS)  congested; // whether the previous arrival found congestion

    bit<64> avg;
    bit<64> min_th;
    bit<64> max_th;
    bit<64> p;
    bit<32> since_signal;
    bool chosen = false;

    // avg = avg * (1 - weight)^m, where the idle link could have sent m packets.
    action decay() {
        bit<64> rate;
        bit<64> per_packet;
        packets_per_us.read(rate, arrival.port);
        halvings.read(per_packet, arrival.port);
        bit<64> missed = times(at_most((bit<64>)idle_us, 0xffffffff), rate);
        bit<64> total = at_most(missed, 0xffffffff) * per_packet;
        avg = times(avg, half_to_the(total & (ONE - 1))) >> (bit<8>)at_most(total >> 32, 63);
    }

    // avg = avg * (1 - weight) + waiting * weight
    action add_arrival() {
        bit<64> w;
        weight.read(w, arrival.port);
        avg = times(avg, ONE - w) + (bit<64>)arrival.waiting * w;
        average.write(arrival.port, avg);
    }

    // From 0 at min to max_p at max.
    action first_ramp() {
        bit<64> gradient;
        slope.read(gradient, arrival.port);
        p = times_slope(avg - min_th, gradient);
    }

    // From max_p at max to 1 at twice max.
    action gentle_ramp() {
        bit<64> gradient;
        gentle_slope.read(gradient, arrival.port);
        max_p.read(p, arrival.port);
        p = p + times_slope(avg - max_th, gradient);
    }

    // Signals with probability p / (limit - count * p), which spaces the signals evenly. The limit
    // is 1, or 2 with `wait`, where no signal comes until count * p reaches 1.
    action choose() {
        bit<1> waits;
        wait.read(waits, arrival.port);
        p = at_most(p, ONE);
        bit<64> limit = ONE << (bit<8>)waits;
        bit<64> count_times_p = (bit<64>)since_signal * p;
        // random < p / rest is tested as random * rest < p.
        bit<64> scaled = times((bit<64>)arrival.random, limit |-| count_times_p);
        chosen = count_times_p >= limit || (count_times_p + ONE >= limit && scaled < p);
    }

    apply {
        average.read(avg, arrival.port);
        if (idle_us != 0) {
            decay();
        }
        add_arrival();

        bit<1> was_congested;
        min.read(min_th, arrival.port);
        max.read(max_th, arrival.port);
        congested.read(was_congested, arrival.port);
        count.read(since_signal, arrival.port);
        bool is_congested = avg >= min_th && arrival.waiting > 1;
        since_signal = was_congested == 1 ? since_signal |+| 1 : 1;

        if (was_congested == 1 && is_congested) {
            if (avg < max_th) {
                first_ramp();
            } else if (avg < 2 * max_th) {
                gentle_ramp();
            } else {
                p = ONE;
            }
            choose();
        }
        congested.write(arrival.port, (bit<1>)is_congested);
        count.write(arrival.port, chosen || full ? 0 : since_signal);

        bit<64> drop_threshold;
        drop_from.read(drop_threshold, arrival.port);
        if (drop_threshold == 0) {
            drop_threshold = max_th;
        }
        if (!chosen) {
            verdict = verdict_t.PASS;
        } else if (avg < drop_threshold) {
            verdict = verdict_t.MARK;
        } else {
            verdict = verdict_t.DROP;
        }
    }
}

#endif
