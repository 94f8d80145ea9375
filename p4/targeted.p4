// Targeted notification: signals only the flows that are above their fair share.
//
// The cap, an estimate of the fair rate, is stored as the spacing of packets at that rate. A flow's
// virtual delay grows by one spacing with each packet, and falls with the clock. BMv2 takes as long
// for a short packet as for a full-sized one, so each is charged in full.
//
// Spacings and queue lengths have 16 fractional bits. router/src/queue/targeted is the same in
// Rust, and explains the constants.
#ifndef FAIRSHARE_TARGETED
#define FAIRSHARE_TARGETED

#include "packet.p4"
#include "egcn.p4"

const bit<32> TARGETED_SLOTS = 1 << 18;

control Targeted(in arrival_t arrival, in headers_t hdr, in bool capable, in bool full,
                 out verdict_t verdict) {
    // Settings.
    register<bit<64>>(PORTS) per_target; // 1 / target, times 2^32
    register<bit<32>>(PORTS) congested;  // below this queue length, no flow is signalled
    register<bit<32>>(PORTS) reserve;    // beyond this, a flow needs a small virtual delay
    register<bit<64>>(PORTS) burst_ns;
    register<bit<64>>(PORTS) limit_ns;
    register<bit<64>>(PORTS) link_spacing;

    // State of the cap.
    register<bit<64>>(PORTS) average;
    register<bit<64>>(PORTS) base; // the integral term of the spacing
    register<bit<64>>(PORTS) spacing;
    register<bit<48>>(PORTS) updated_us;
    register<bit<48>>(PORTS) held_until_us;

    // State of each hashed flow. All ports share the slots.
    register<bit<64>>(TARGETED_SLOTS) paid_at; // the virtual finish time
    register<bit<64>>(TARGETED_SLOTS) bar;     // the signal threshold

    bit<48> updated;

    action update_cap() {
        bit<64> elapsed = (bit<64>)(arrival.now_us - updated);
        elapsed = elapsed < 8192 ? elapsed : 8192;
        updated_us.write(arrival.port, arrival.now_us);
        bit<64> avg;
        average.read(avg, arrival.port);
        avg = (avg * (8192 - elapsed) + ((bit<64>)arrival.waiting << 16) * elapsed) >> 13;
        average.write(arrival.port, avg);

        bit<64> scale;
        bit<48> limited_until;
        per_target.read(scale, arrival.port);
        held_until_us.read(limited_until, arrival.port);
        bit<64> load = (bit<64>)(((bit<128>)avg * (bit<128>)scale) >> 32);
        bit<64> excess = (load |-| 65536) >> 2;
        excess = excess < 4 * 65536 ? excess : 4 * 65536;
        bit<64> shortfall = arrival.now_us < limited_until ? 64w65536 |-| load : 0;

        bit<64> integral;
        bit<64> min_spacing;
        bit<64> max_spacing = 64w1000000000 << 16;
        base.read(integral, arrival.port);
        link_spacing.read(min_spacing, arrival.port);
        min_spacing = min_spacing >> 6;
        bit<64> relative_change = (excess + shortfall) * elapsed * 1288;
        bit<64> change = (bit<64>)(((bit<128>)integral * (bit<128>)relative_change) >> 48);
        integral = excess > 0 ? integral + change : integral - change;
        integral = integral < max_spacing ? integral : max_spacing;
        integral = integral > min_spacing ? integral : min_spacing;
        base.write(arrival.port, integral);
        spacing.write(arrival.port,
                      integral + (bit<64>)(((bit<128>)integral * (bit<128>)excess) >> 17));
    }

    apply {
        updated_us.read(updated, arrival.port);
        if (arrival.now_us >= updated + 1024) {
            update_cap();
        }

        bit<64> charge;
        bit<64> burst;
        bit<64> limit;
        bit<32> congested_from;
        bit<32> reserved_from;
        spacing.read(charge, arrival.port);
        burst_ns.read(burst, arrival.port);
        limit_ns.read(limit, arrival.port);
        congested.read(congested_from, arrival.port);
        reserve.read(reserved_from, arrival.port);
        charge = charge >> 16;

        bit<32> slot;
        bit<64> virtual_finish;
        HashFlow.apply(hdr, slot);
        slot = stir(stir(slot, 0x85ebca6b), 0xc2b2ae35) >> 14;
        slot = (slot + arrival.port * 509) & (TARGETED_SLOTS - 1);
        paid_at.read(virtual_finish, slot);
        bit<64> now = (bit<64>)arrival.now_us * 1000;
        bit<64> virtual_delay = virtual_finish |-| now;
        bit<64> slack = 2 * charge;
        bool over = virtual_delay > burst + slack;
        if (over) {
            held_until_us.write(arrival.port, arrival.now_us + 20000);
        }

        bool is_congested = arrival.waiting >= congested_from;
        bool past_limit = virtual_delay > burst + limit + 4 * slack;
        if (full || (arrival.waiting >= reserved_from && virtual_delay > (burst >> 1) + slack)
                 || (is_congested && past_limit)) {
            verdict = verdict_t.DROP;
        } else {
            // Once a flow has slowed down, its virtual delay falls faster than the threshold.
            bit<64> level = virtual_delay + (now >> 4);
            bit<64> signal_threshold;
            bar.read(signal_threshold, slot);
            verdict = verdict_t.PASS;
            if (over && is_congested && level > signal_threshold) {
                verdict = capable ? verdict_t.MARK : verdict_t.DROP;
                bar.write(slot, capable ? level : level + 30000000 + slack);
            }
            if (!past_limit && verdict != verdict_t.DROP) {
                paid_at.write(slot, now + virtual_delay + charge);
            }
        }
    }
}

#endif
