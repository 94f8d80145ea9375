// The slow path of `targeted`: every 4 ms it reads counters, and sets the thresholds.
//
// On a Tofino this is the control plane's work. BMv2 runs it in a packet's pipeline, with the same
// latency.
// router/src/queue/targeted/controller.rs is the same in Rust, and explains names and constants.
#ifndef FAIRSHARE_TARGETED_CONTROLLER
#define FAIRSHARE_TARGETED_CONTROLLER

#include "targeted.p4"

bit<64> smaller(in bit<64> a, in bit<64> b) {
    return b - (b |-| a);
}

bit<64> larger(in bit<64> a, in bit<64> b) {
    return b + (a |-| b);
}

// An exponentially weighted moving average over 2^shift microseconds.
bit<64> moving_average(in bit<64> old, in bit<64> sample, in bit<64> elapsed, in bit<8> shift) {
    bit<64> weight = smaller(elapsed, 64w1 << (shift - 1));
    return (old * ((64w1 << shift) - weight) + sample * weight) >> shift;
}

// Long division, which P4 lacks. The quotient saturates at 32 bits.
control Divide(in bit<64> dividend, in bit<64> divisor, out bit<64> quotient) {
    bit<64> rest = dividend;

    // An action may have no branch, so `fits` is 1 or 0.
    action find_bit(bit<8> n) {
        bit<64> fits = 1 |-| (divisor |-| (rest >> n));
        rest = rest - (divisor << n) * fits;
        quotient = quotient | fits << n;
    }

    action find_4_bits(bit<8> n) {
        find_bit(n + 3); find_bit(n + 2); find_bit(n + 1); find_bit(n);
    }

    apply {
        quotient = 0;
        find_4_bits(28); find_4_bits(24); find_4_bits(20); find_4_bits(16);
        find_4_bits(12); find_4_bits(8);  find_4_bits(4);  find_4_bits(0);
    }
}

// Rates are in bytes per microsecond with 16 fractional bits. Ratios have 12, and shares 28.
control TargetedController(in bit<32> port, in bit<48> now_us, in bit<32> queue, in bit<64> packet,
                           out thresholds_t limits) {
    const bit<64> UNIT = 1 << 12;
    const bit<64> MAX_BYTES = 1 << 30;

    // Settings.
    register<bit<64>>(PORTS) target_us;
    register<bit<64>>(PORTS) min_target;
    register<bit<64>>(PORTS) max_target;
    register<bit<64>>(PORTS) flow_target;
    register<bit<64>>(PORTS) max_flow_target;
    register<bit<64>>(PORTS) burst_us;
    register<bit<64>>(PORTS) limit_us;

    // State.
    register<bit<64>>(PORTS)  rate;
    register<bit<64>>(PORTS)  flows;
    register<bit<64>>(PORTS)  load;
    register<bit<64>>(PORTS)  share;
    register<bit<64>>(PORTS)  round;
    register<bit<32>>(PORTS)  budget;
    register<bit<32>>(PORTS)  departed;
    register<bit<32>>(PORTS)  ahead;
    register<bit<48>>(PORTS)  ahead_us;
    register<bit<1>>(PORTS)   was_busy;
    register<bit<48>>(PORTS)  updated_us;
    register<bit<48>>(PORTS)  count_start_us;
    register<bit<32>>(PORTS)  count_start_round;
    register<bit<32>>(PORTS)  count_start_served;
    register<bit<32>>(PORTS)  count_start_heavy;
    register<bit<64>>(PORTS)  count_capacity;
    register<bit<352>>(PORTS) thresholds;
    register<bit<352>>(PORTS) previous;
    register<bit<48>>(PORTS)  effective_us;

    bit<352> packed;
    bit<64> link_rate;
    bit<64> flow_count;
    bit<64> exact_round;
    bit<64> target;

    action find_target() {
        bit<64> time;
        bit<64> min;
        bit<64> max;
        bit<64> for_each_flow;
        bit<64> max_for_flows;
        target_us.read(time, port);
        min_target.read(min, port);
        max_target.read(max, port);
        flow_target.read(for_each_flow, port);
        max_flow_target.read(max_for_flows, port);
        target = larger(smaller((link_rate * time) >> 16, max), min);
        target = larger(smaller((flow_count * for_each_flow) >> 12, max_for_flows), target);
    }

    apply {
        bit<48> updated;
        updated_us.read(updated, port);
        thresholds.read(packed, port);
        if (now_us >= updated + 4096 || packed == 0) {
            bit<64> elapsed = larger(smaller((bit<64>)(now_us - updated), 1 << 22), 1);
            updated_us.write(port, now_us);
            effective_us.write(port, packed == 0 ? 0 : updated + 4096 + 2048);
            previous.write(port, packed);

            bit<32> ahead_before;
            bit<32> ahead_now;
            ahead.read(ahead_before, port);
            ahead_packets.read(ahead_now, port);
            ahead.write(port, ahead_now);
            if (ahead_now != ahead_before) {
                ahead_us.write(port, updated + 4096);
            }

            // Measure the link.
            bit<32> sent_before;
            bit<1> busy;
            departed.read(sent_before, port);
            was_busy.read(busy, port);
            rate.read(link_rate, port);
            bit<32> sent;
            admitted_bytes.read(sent, port);
            sent = sent - queue - sent_before;
            sent = sent[31:31] == 1 ? 0 : sent;
            departed.write(port, sent_before + sent);
            was_busy.write(port, (bit<1>)(queue > 0));
            bit<64> capacity = (link_rate * elapsed) >> 16;
            if ((bit<64>)sent <= capacity && !(busy == 1 && queue > 0)) {
                capacity = smaller(capacity, MAX_BYTES);
            } else {
                bit<64> sample;
                capacity = (bit<64>)sent;
                Divide.apply(capacity << 16, elapsed, sample);
                link_rate = larger(moving_average(link_rate, sample, elapsed, 16), 1);
                rate.write(port, link_rate);
            }

            bit<64> round_share;
            share.read(round_share, port);
            round.read(exact_round, port);
            exact_round = exact_round + capacity * round_share;
            round.write(port, exact_round);
            bit<32> express_budget;
            budget.read(express_budget, port);
            express_budget = express_budget + (bit<32>)(capacity >> 2);
            budget.write(port, express_budget);

            // Count the flows.
            bit<48> start_us;
            bit<32> start_round;
            bit<64> counted_capacity;
            count_start_us.read(start_us, port);
            count_start_round.read(start_round, port);
            count_capacity.read(counted_capacity, port);
            flows.read(flow_count, port);
            counted_capacity = counted_capacity + capacity;
            bit<64> advance = (bit<64>)(exact_round[59:28] - start_round);
            bool is_usual = now_us - start_us >= 1 << 14 && advance >= 8 * packet;
            bool is_long = now_us - start_us >= 1 << 17 && counted_capacity >= 64 * packet;
            if (advance > 0 && (is_usual || is_long)) {
                bit<32> served_before;
                bit<32> served;
                bit<32> heavy_before;
                bit<32> heavy;
                count_start_served.read(served_before, port);
                count_start_heavy.read(heavy_before, port);
                served_bytes.read(served, port);
                heavy_packets.read(heavy, port);
                bit<64> counted;
                Divide.apply((bit<64>)(served - served_before) << 12, advance, counted);
                if (counted > flow_count) {
                    bit<64> max_flows;
                    Divide.apply(link_rate << 16, packet, max_flows);
                    flow_count = smaller((flow_count + counted) >> 1, larger(max_flows, UNIT));
                } else if (heavy != heavy_before && is_usual) {
                    counted = larger(larger(counted, flow_count >> 1), UNIT);
                    flow_count = (3 * flow_count + counted) >> 2;
                } else if (heavy != heavy_before) {
                    flow_count = (flow_count + larger(counted, UNIT)) >> 1;
                }
                flows.write(port, flow_count);
                count_start_us.write(port, now_us);
                count_start_round.write(port, exact_round[59:28]);
                counted_capacity = 0;
                count_start_served.write(port, served);
                count_start_heavy.write(port, heavy);
            }
            count_capacity.write(port, counted_capacity);

            // Set the round's speed by the queue.
            bit<64> mean_load;
            bit<64> load_now;
            find_target();
            Divide.apply((bit<64>)queue << 12, target, load_now);
            load.read(mean_load, port);
            mean_load = moving_average(mean_load, load_now, elapsed, 13);
            load.write(port, mean_load);
            bit<64> excess = smaller(mean_load, 17 * UNIT) |-| UNIT;
            bit<64> speed = UNIT - (UNIT >> 3);
            bit<48> last_ahead_us;
            ahead_us.read(last_ahead_us, port);
            if (now_us < last_ahead_us + 20000) {
                speed = UNIT + ((UNIT |-| mean_load) >> 1);
            }
            bit<64> fair_share;
            Divide.apply(UNIT << 28, flow_count, fair_share);
            share.write(port, (fair_share * (speed - (excess >> 5))) >> 12);

            // Set the thresholds.
            bit<64> fair_rate = (link_rate * fair_share) >> 28;
            bit<64> burst;
            bit<64> limit;
            bit<64> lowered;
            burst_us.read(burst, port);
            limit_us.read(limit, port);
            burst = smaller((fair_rate * burst) >> 16, MAX_BYTES);
            limit = smaller((fair_rate * limit) >> 16, MAX_BYTES);
            Divide.apply(burst << 12, UNIT + ((3 * excess) >> 3), lowered);
            bit<32> overdraft = (bit<32>)(limit + 32 * packet);
            packed = exact_round[59:28]
                ++ express_budget
                ++ (bit<32>)(target - (target >> 2))
                ++ (bit<32>)((burst >> 2) + 2 * packet)
                ++ (bit<32>)(lowered + 3 * packet)
                ++ (bit<32>)(burst + 3 * packet)
                ++ (bit<32>)(burst + 8 * packet)
                ++ (bit<32>)((burst >> 2) + 3 * packet)
                ++ overdraft
                ++ (overdraft + (overdraft >> 2))
                ++ (bit<32>)((link_rate >> 7) + packet);
            thresholds.write(port, packed);
        }
        bit<48> effective;
        effective_us.read(effective, port);
        if (now_us < effective) {
            previous.read(packed, port);
        }
        limits = {
            round         = packed[351:320],
            budget        = packed[319:288],
            congested     = packed[287:256],
            light         = packed[255:224],
            signal        = packed[223:192],
            ahead         = packed[191:160],
            ceiling       = packed[159:128],
            drop_step     = packed[127:96],
            overdraft     = packed[95:64],
            max_overdraft = packed[63:32],
            express       = packed[31:0]
        };
    }
}

#endif
