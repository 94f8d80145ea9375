// EGCN, the Explicit Global Congestion Notifier (Tsioliaridou and Tsaoussidis).
//
// When overflow is imminent, EGCN starts an episode in which it notifies every flow at once. The
// conditions that start and end an episode are a reconstruction, with trend = queue - average:
//
//   start when  (average >= max and trend >= 0)  or  (average >= min and trend >= max - min)
//   end when    trend <= -(max - min)/2,  or  average < min,  or  it has lasted `hold`
//
// Queue lengths have 16 fractional bits. router/src/queue/egcn/mod.rs is the same in Rust.
#ifndef FAIRSHARE_EGCN
#define FAIRSHARE_EGCN

#include "packet.p4"

// Two rounds of this rehash a flow's hash. The multipliers are those of MurmurHash3's finaliser.
bit<32> stir(in bit<32> x, in bit<32> factor) {
    return (x ^ (x >> 16)) * factor;
}

control Egcn(in arrival_t arrival, in headers_t hdr, in bool capable, out verdict_t verdict) {
    // Settings.
    register<bit<64>>(PORTS) min;
    register<bit<64>>(PORTS) max;
    register<bit<8>>(PORTS)  shift;  // the EWMA weight is 2^-shift
    register<bit<48>>(PORTS) hold_us;
    register<bit<48>>(PORTS) grace_us;
    register<bit<48>>(PORTS) wait_us; // the queueing delay during an episode
    register<bit<1>>(PORTS)  spaced; // whether episodes start at least `hold` apart
    register<bit<1>>(PORTS)  once;   // whether each flow gets only one mark
    register<bit<64>>(PORTS) share;  // the fraction of flows that is notified, times 2^32
    register<bit<64>>(PORTS) sync;   // the probability of notifying all flows, times 2^32

    // State: the average, and the latest episode.
    register<bit<64>>(PORTS) average;
    register<bit<32>>(PORTS) episode; // counts from 1
    register<bit<1>>(PORTS)  running;
    register<bit<48>>(PORTS) began_us;
    register<bit<32>>(PORTS) salt;    // the random number of its first packet

    // The port and episode that last notified each flow. Of two flows that share a slot only the
    // first is notified, but the salt changes the collisions in the next episode.
    register<bit<64>>(1 << 18) notified_in;

    bit<64> queue;
    bit<64> avg;
    bit<32> number;
    bit<1> is_running;
    bit<48> start_us;

    // avg = avg + (queue - avg) * weight, rounded down
    action add_arrival() {
        bit<8> bits;
        shift.read(bits, arrival.port);
        average.read(avg, arrival.port);
        queue = (bit<64>)arrival.waiting << 16;
        avg = ((avg << bits) - avg + queue) >> bits;
        average.write(arrival.port, avg);
    }

    action start_episode() {
        is_running = 1;
        number = number + 1;
        start_us = arrival.now_us;
        episode.write(arrival.port, number);
        began_us.write(arrival.port, start_us);
        salt.write(arrival.port, arrival.random);
    }

    apply {
        add_arrival();

        // End or start an episode. The comparisons are rearranged so that no term is negative.
        bit<64> min_th;
        bit<64> max_th;
        min.read(min_th, arrival.port);
        max.read(max_th, arrival.port);
        episode.read(number, arrival.port);
        running.read(is_running, arrival.port);
        began_us.read(start_us, arrival.port);
        bit<64> band = max_th - min_th;
        if (avg < min_th || queue + (band >> 1) <= avg) {
            is_running = 0;
        } else {
            bit<48> hold;
            bit<1> is_spaced;
            hold_us.read(hold, arrival.port);
            spaced.read(is_spaced, arrival.port);
            bool hold_expired = number == 0 || arrival.now_us >= start_us + hold;
            if (hold_expired) {
                is_running = 0;
            }
            bool rising = (avg >= max_th && queue >= avg) || queue >= avg + band;
            if (rising && is_running == 0 && (hold_expired || is_spaced == 0)) {
                start_episode();
            }
        }
        running.write(arrival.port, is_running);

        // Decide whether the episode signals on this packet.
        verdict = verdict_t.PASS;
        if (is_running == 1) {
            bit<32> flow;
            bit<32> episode_salt;
            bit<64> audience_fraction;
            bit<64> sync_probability;
            bit<1> only_once;
            bit<48> grace;
            bit<48> wait;
            HashFlow.apply(hdr, flow);
            salt.read(episode_salt, arrival.port);
            share.read(audience_fraction, arrival.port);
            sync.read(sync_probability, arrival.port);
            once.read(only_once, arrival.port);
            grace_us.read(grace, arrival.port);
            wait_us.read(wait, arrival.port);
            bool notifies_all = (bit<64>)episode_salt < sync_probability;
            bit<32> salted = stir(stir(flow ^ episode_salt, 0x85ebca6b), 0xc2b2ae35);

            if (notifies_all || (bit<64>)salted < audience_fraction) {
                verdict = verdict_t.MARK;
                // A Not-ECT flow loses one packet, not all of them.
                bool every_packet = capable && (only_once == 0 || notifies_all);
                // In the second RTT, the flows that were notified get time to respond.
                bit<48> age = arrival.now_us |-| start_us;
                if (!every_packet || age < 2 * (grace + wait)) {
                    bit<64> last_notified;
                    notified_in.read(last_notified, salted >> 14);
                    notified_in.write(salted >> 14, arrival.port ++ number);
                    if (last_notified == arrival.port ++ number && !(every_packet && age < grace)) {
                        verdict = verdict_t.PASS;
                    }
                }
            }
        }
    }
}

#endif
