// Step marking: marks while the queue is above a threshold, as DCTCP expects (RFC 8257). It is the
// smallest discipline, so copy it to start your own.
#ifndef FAIRSHARE_STEP
#define FAIRSHARE_STEP

#include "types.p4"

control Step(in arrival_t arrival, out verdict_t verdict) {
    register<bit<32>>(PORTS) threshold; // in packets

    apply {
        bit<32> limit;
        threshold.read(limit, arrival.port);
        verdict = arrival.waiting > limit ? verdict_t.MARK : verdict_t.PASS;
    }
}

#endif
