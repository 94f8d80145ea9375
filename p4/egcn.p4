// EGCN, the Explicit Global Congestion Notifier (Tsioliaridou and Tsaoussidis).
//
// When overflow is imminent, EGCN starts an episode in which it notifies every flow at once. The
// conditions that start and end an episode are a reconstruction, with trend = queue - average:
//
//   start when  (average >= max and trend >= 0)  or  (average >= min and trend >= max - min)
//   end when    trend <= -(max - min)/2,  or  average < min,  or  it has lasted `hold`
//
// Both targets compile this file. Queue lengths are in fixed point. router/src/queue/egcn/mod.rs is
// the same in Rust, and explains the settings.
#ifndef FAIRSHARE_EGCN
#define FAIRSHARE_EGCN

#include "primitives.p4"

#define EGCN_SETTINGS(_)                                                                      \
    _(int<32>, min_th) _(int<32>, max_th) _(int<32>, band) _(int<32>, max_fall) _(bit<8>, shift)    \
    _(bit<32>, hold_us) _(bit<32>, spare_from_us) _(bit<32>, spare_until_us)                  \
    _(bit<8>, spaced) /* whether episodes start at least `hold` apart */                      \
    _(bit<8>, once)   /* whether each flow gets only one mark */                              \
    _(bit<32>, share) /* the fraction of flows that is notified, times 2^31 */                \
    _(bit<32>, sync)  /* the probability of notifying all flows, times 2^31 */
struct egcn_settings_t { EGCN_SETTINGS(FIELD) }
SETTINGS(EgcnSettings, egcn_settings_t, EGCN_SETTINGS)

control Egcn(in port_t port, in egcn_settings_t settings, in int<32> queue, in bit<32> now_us,
             in bit<32> random_bits, in bit<32> flow, in bool capable, inout int<32> carried,
             inout verdict_t verdict PASS_PARAMETER) {
    int<32> avg;
    int<32> trend;
    int<32> over_min;
    int<32> over_max;
    int<32> over_fall;
    int<32> over_band;
    bit<32> elapsed_us;
    bit<32> left_us;
    bit<32> new_salt;
    bit<32> episode_salt;
    bit<32> number;
    bit<32> salted;
    bit<32> draw;
    bit<32> over_sync;
    bit<32> over_share;
    bit<32> before_grace;
    bit<32> before_end;

    REGISTER(int<32>, port_t, PORTS, average)
    UPDATE(int<32>, port_t, average, read_average, { result = value; })
    UPDATE(int<32>, port_t, average, move_average, { value = value + carried; result = value; })

    REGISTER(bit<32>, port_t, PORTS, last_us)
    UPDATE(bit<32>, port_t, last_us, swap_time, { result = value; value = now_us; })

    // Whether the queue has been calm since it last rose.
    REGISTER(bit<8>, port_t, PORTS, calmed)
    UPDATE(bit<8>, port_t, calmed, note_calm, { value = 1; })
    UPDATE(bit<8>, port_t, calmed, note_rise, { result = value; value = 0; })

    // What is left of `hold` since the latest episode began.
    REGISTER(bit<32>, port_t, PORTS, hold_left_us)
    UPDATE(bit<32>, port_t, hold_left_us, count_down, { value = value |-| elapsed_us; })
    UPDATE(bit<32>, port_t, hold_left_us, read_hold, { result = value; })
    UPDATE(bit<32>, port_t, hold_left_us, renew_hold, { value = settings.hold_us; })
    UPDATE(bit<32>, port_t, hold_left_us, renew_expired_hold, {
        result = value;
        if (value == 0) { value = settings.hold_us; }
    })

    REGISTER(bit<8>, port_t, PORTS, running)
    UPDATE(bit<8>, port_t, running, start, { value = 1; result = value; })
    UPDATE(bit<8>, port_t, running, stop, { value = 0; })
    UPDATE(bit<8>, port_t, running, read_running, { result = value; })

    // Each port counts its episodes from a start of its own.
    REGISTER(bit<32>, port_t, PORTS, episode)
    UPDATE(bit<32>, port_t, episode, next_episode, { value = value + 1; result = value; })
    UPDATE(bit<32>, port_t, episode, read_episode, { result = value; })

    // The random number of the episode's first packet.
    REGISTER(bit<32>, port_t, PORTS, salt)
    UPDATE(bit<32>, port_t, salt, write_salt, { value = new_salt; result = value; })
    UPDATE(bit<32>, port_t, salt, read_salt, { result = value; })

    // The episode that last notified each flow. Of two flows that share a slot only the first is
    // notified, but the salt changes the collisions in the next episode.
    REGISTER(bit<32>, slot_t, SLOTS, notified_in)
    UPDATE(bit<32>, slot_t, notified_in, notify, {
        if (value != number) { result = 1; }
        value = number;
    })

    ShiftRight() weigh;
    Crc31() rehash;

    action find_elapsed() { elapsed_us = now_us - elapsed_us; }
    action find_trend() { trend = queue - avg; }
    action compare_average() {
        over_min = avg - settings.min_th;
        over_max = avg - settings.max_th;
        over_fall = trend + settings.max_fall;
        over_band = trend - settings.band;
    }
    action halve_random() { new_salt = random_bits >> 1; }
    action add_salt() { salted = flow + episode_salt; }
    action compare_episode() {
        over_sync = episode_salt - settings.sync;
        over_share = draw - settings.share;
        before_grace = left_us |-| settings.spare_from_us;
        before_end = left_us |-| settings.spare_until_us;
    }

    apply {
        FIRST_PASS {
            read_average(port, avg);
            find_trend();
            weigh.apply(trend, settings.shift, carried);
            swap_time(port, elapsed_us);
            find_elapsed();
            bit<32> unused;
            count_down(port, unused);
        } SECOND_PASS {
            move_average(port, avg);
            find_trend();
            compare_average();
            halve_random();
            bool calm = false;
            bool rising = false;
            bit<8> was_calm = 0;
            if (NEGATIVE(over_min) || NEGATIVE(over_fall)) {
                calm = true;
                note_calm(port, was_calm);
            } else if (!NEGATIVE(over_band) || (!NEGATIVE(over_max) && !NEGATIVE(trend))) {
                rising = true;
                note_rise(port, was_calm);
            }

            // A rise starts an episode if this leaves 0 in `left_us`.
            if (!rising) {
                read_hold(port, left_us);
            } else if (was_calm == 1 && settings.spaced == 0) {
                renew_hold(port, left_us);
            } else {
                renew_expired_hold(port, left_us);
            }

            bit<8> is_running;
            if (rising && left_us == 0) {
                left_us = settings.hold_us;
                next_episode(port, number);
                write_salt(port, episode_salt);
                start(port, is_running);
            } else {
                read_episode(port, number);
                read_salt(port, episode_salt);
                if (calm || left_us == 0) {
                    stop(port, is_running);
                } else {
                    read_running(port, is_running);
                }
            }

            if (is_running == 1) {
                add_salt();
                rehash.apply(salted, draw);
                compare_episode();
                if (NEGATIVE(over_sync) || NEGATIVE(over_share)) {
                    bit<32> is_first;
                    notify((slot_t)draw[15:0], is_first);
                    // A Not-ECT flow loses one packet, not all of them. In the second RTT, the
                    // flows that were notified get time to respond.
                    if (is_first[0:0] == 1) {
                        verdict = verdict_t.MARK;
                    } else if (capable && (settings.once == 0 || NEGATIVE(over_sync))) {
                        if (before_grace != 0) {
                            verdict = verdict_t.MARK;
                        } else if (before_end == 0) {
                            verdict = verdict_t.MARK;
                        }
                    }
                }
            }
        }
    }
}

#endif
