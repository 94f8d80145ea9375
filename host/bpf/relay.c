/* A TCP congestion control that delegates to user space. It sends each socket's events to the
 * agent, and applies the cwnd and pacing rate that come back. While the agent does not answer, it
 * falls back to Reno.
 *
 * `struct event` and `struct command` are mirrored in src/kernel/message.rs. */

#include "kernel.h"

/* Linux loads a congestion control only if its licence is compatible with the GPL. */
SECTION("license") char licence_name[] = "Dual MIT/GPL";

#define SLOTS 65536
/* How long an event may go unanswered before the socket falls back to Reno. */
#define AGENT_TIMEOUT_US 100000

enum event_type { ACK, LOSS, TIMEOUT, CLOSE };

struct event {
    u64 now_us;
    u64 sent_us;
    u64 cookie;
    u32 slot;
    u32 generation;
    u32 acked;
    u32 marked;
    u32 cwnd;
    u8 type;
    u8 ecn_flags;
    u8 app_limited;
    u8 was_reno; /* the socket fell back since its last event */
};

struct command {
    u64 as_of_us; /* the time of the last event that the agent has seen */
    u32 generation;
    u32 cwnd; /* zero asks for Reno */
    u32 ssthresh;
    u32 pacing_rate; /* packets per 16 seconds; zero for no pacing */
};

struct flow {
    u64 pending_us;   /* the time of an event that awaits its answer, or zero */
    u64 signal_us;    /* when the last congestion event began */
    u64 sent_us;      /* when the newest acknowledged packet was sent */
    u64 hole_sent_us; /* the same for the last cumulatively acknowledged packet */
    u32 slot;
    u32 generation; /* distinguishes the users of a slot; zero if this socket has none */
    u32 delivered, delivered_ce, snd_una;
    u8 state;
    bool must_retransmit;
    bool was_reno;
};

struct {
    NUMBER(type, MAP_RING_BUFFER);
    NUMBER(max_entries, 4 << 20);
} events SECTION(".maps");

struct {
    NUMBER(type, MAP_ARRAY);
    NUMBER(max_entries, SLOTS);
    u32 *key;
    struct command *value;
} commands SECTION(".maps");

struct {
    NUMBER(type, MAP_QUEUE);
    NUMBER(max_entries, SLOTS);
    u32 *value;
} freed_slots SECTION(".maps");

u32 slots_used;

INLINE struct tcp_sock *tcp(struct sock *sk) { return (struct tcp_sock *)sk; }

INLINE struct flow *flow_of(struct sock *sk)
{
    return (struct flow *)((struct inet_connection_sock *)sk)->icsk_ca_priv;
}

INLINE u64 min(u64 a, u64 b) { return a < b ? a : b; }
INLINE u64 max(u64 a, u64 b) { return a > b ? a : b; }

/* The agent's latest command for this socket, if any. */
INLINE struct command *command_for(struct flow *flow)
{
    u32 slot = flow->slot;
    struct command *command = flow->generation ? map_lookup(&commands, &slot) : 0;
    return command && command->generation == flow->generation ? command : 0;
}

INLINE bool agent_is_late(struct sock *sk)
{
    struct flow *flow = flow_of(sk);
    struct command *command = command_for(flow);
    if (command && command->as_of_us >= flow->pending_us)
        flow->pending_us = 0;
    return flow->pending_us && tcp(sk)->tcp_mstamp > flow->pending_us + AGENT_TIMEOUT_US;
}

/* Sends an event, and returns whether the agent will get it in time. A late agent gets no more
 * events until it has caught up, so that it never works through a stale backlog. */
INLINE bool send_event(struct sock *sk, struct event *event)
{
    struct flow *flow = flow_of(sk);
    if (!flow->generation)
        return 0;
    event->now_us = tcp(sk)->tcp_mstamp;
    event->cookie = sk->__sk_common.skc_cookie.counter;
    event->slot = flow->slot;
    event->generation = flow->generation;
    event->cwnd = tcp(sk)->snd_cwnd;
    event->ecn_flags = tcp(sk)->ecn_flags;
    event->was_reno = flow->was_reno;
    bool withheld = event->type != CLOSE && agent_is_late(sk);
    flow->was_reno = withheld || ring_output(&events, event, sizeof *event, 0) != 0;
    if (!flow->was_reno && !flow->pending_us)
        flow->pending_us = event->now_us;
    return !flow->was_reno;
}

INLINE u32 in_flight(struct tcp_sock *tp)
{
    return tp->packets_out - tp->sacked_out - tp->lost_out + tp->retrans_out;
}

/* Whether something other than cwnd limits the sender. */
INLINE bool is_app_limited(struct tcp_sock *tp, u32 acked)
{
    bool nothing_unsent = tp->write_seq == tp->snd_nxt;
    return 2 * tp->max_packets_out <= tp->snd_cwnd ||
           (nothing_unsent && tp->packets_out + acked < tp->snd_cwnd);
}

INLINE void act_as_reno(struct sock *sk, u32 acked)
{
    u8 state = flow_of(sk)->state;
    if (state == TCP_CA_CWR || state == TCP_CA_Recovery)
        tcp(sk)->snd_cwnd = min(tcp(sk)->snd_cwnd, tcp(sk)->snd_ssthresh);
    else if (acked)
        tcp_reno_cong_avoid(sk, 0, acked);
}

/* Linux sizes TSO bursts by the pacing rate even without pacing, and leaves that rate to
 * cong_control. Its own default is 2 cwnd/RTT in early slow start, and 1.2 afterwards. */
INLINE void set_pacing_rate(struct sock *sk, u32 pacing_rate)
{
    struct tcp_sock *tp = tcp(sk);
    u64 bytes_per_second = (u64)pacing_rate * tp->mss_cache / 16;
    if (pacing_rate && sk->sk_pacing_status == SK_PACING_NONE)
        sk->sk_pacing_status = SK_PACING_NEEDED;
    if (!pacing_rate) {
        u64 percent = tp->snd_cwnd < tp->snd_ssthresh / 2 ? 200 : 120;
        u64 cwnd_bytes = (u64)tp->mss_cache * max(tp->snd_cwnd, tp->packets_out);
        bytes_per_second = cwnd_bytes * percent * 80000 / max(tp->srtt_us, 1);
    }
    sk->sk_pacing_rate = min(bytes_per_second, sk->sk_max_pacing_rate);
}

SECTION("struct_ops/fs_init") void fs_init(u64 *args)
{
    struct sock *sk = (struct sock *)args[0];
    struct flow *flow = flow_of(sk);
    flow->delivered = tcp(sk)->delivered;
    flow->delivered_ce = tcp(sk)->delivered_ce;
    u32 slot;
    if (flow->generation)
        return;
    if (map_pop(&freed_slots, &slot) != 0)
        slot = slots_used < SLOTS ? __sync_fetch_and_add(&slots_used, 1) : SLOTS;
    if (slot < SLOTS) {
        flow->slot = slot;
        flow->generation = clock_ns() | 1;
    }
}

SECTION("struct_ops/fs_release") void fs_release(u64 *args)
{
    struct sock *sk = (struct sock *)args[0];
    struct flow *flow = flow_of(sk);
    struct event event = {.type = CLOSE};
    u32 slot = flow->slot;
    if (!flow->generation)
        return;
    send_event(sk, &event);
    flow->generation = 0;
    map_push(&freed_slots, &slot, 0);
}

SECTION("struct_ops/fs_set_state") void fs_set_state(u64 *args)
{
    struct sock *sk = (struct sock *)args[0];
    struct flow *flow = flow_of(sk);
    u8 state = args[1];
    /* CWR without a mark means a loss that a tail loss probe repaired, or a local drop. */
    bool loss_without_recovery = state == TCP_CA_CWR && tcp(sk)->delivered_ce == flow->delivered_ce;
    if (state == TCP_CA_CWR || state == TCP_CA_Recovery || state == TCP_CA_Loss)
        flow->signal_us = tcp(sk)->tcp_mstamp;
    flow->state = state;
    flow->must_retransmit = state == TCP_CA_Recovery;
    if (state == TCP_CA_Loss || state == TCP_CA_Recovery || loss_without_recovery) {
        struct event event = {.type = state == TCP_CA_Loss ? TIMEOUT : LOSS};
        event.sent_us = flow->hole_sent_us;
        send_event(sk, &event);
    }
}

SECTION("struct_ops/fs_pkts_acked") void fs_pkts_acked(u64 *args)
{
    struct sock *sk = (struct sock *)args[0];
    struct flow *flow = flow_of(sk);
    s32 rtt_us = ((struct ack_sample *)args[1])->rtt_us;
    if (rtt_us < 0)
        return;
    flow->sent_us = tcp(sk)->tcp_mstamp - rtt_us;
    if (tcp(sk)->snd_una != flow->snd_una)
        flow->hole_sent_us = flow->sent_us;
    flow->snd_una = tcp(sk)->snd_una;
}

/* Runs last for each ACK. */
SECTION("struct_ops/fs_control") void fs_control(u64 *args)
{
    struct sock *sk = (struct sock *)args[0];
    struct tcp_sock *tp = tcp(sk);
    struct flow *flow = flow_of(sk);
    struct event event = {.type = ACK};
    u32 acked = tp->delivered - flow->delivered;
    event.sent_us = flow->sent_us;
    event.acked = acked;
    event.marked = tp->delivered_ce - flow->delivered_ce;
    event.app_limited = is_app_limited(tp, acked);
    flow->delivered = tp->delivered;
    flow->delivered_ce = tp->delivered_ce;

    bool agent_ok = acked && flow->sent_us ? send_event(sk, &event) : !agent_is_late(sk);
    struct command *command = agent_ok ? command_for(flow) : 0;
    u32 cwnd = command ? command->cwnd : 0;
    u32 pacing_rate = command && cwnd ? command->pacing_rate : 0;
    if (command && cwnd) {
        /* Send nothing on a cwnd from before the congestion event. Such packets would join the same
         * queue, be marked too, and look like new congestion. */
        if (command->as_of_us < flow->signal_us)
            cwnd = min(cwnd, max(in_flight(tp), 2));
        tp->snd_cwnd = min(cwnd, tp->snd_cwnd_clamp);
        tp->snd_ssthresh = command->ssthresh;
    } else {
        act_as_reno(sk, acked);
    }
    /* RFC 6675, section 5: retransmit the first lost packet at once, whatever cwnd is. */
    if (flow->must_retransmit)
        tp->snd_cwnd = max(tp->snd_cwnd, in_flight(tp) + 1);
    flow->must_retransmit = 0;
    set_pacing_rate(sk, pacing_rate);
}

SECTION("struct_ops/fs_ssthresh") u32 fs_ssthresh(u64 *args)
{
    return tcp_reno_ssthresh((struct sock *)args[0]);
}

SECTION("struct_ops/fs_undo_cwnd") u32 fs_undo_cwnd(u64 *args)
{
    return tcp_reno_undo_cwnd((struct sock *)args[0]);
}

/* As a link, it is unregistered when the agent ends, however that happens. */
SECTION(".struct_ops.link") struct tcp_congestion_ops relay = {
    .init = (void *)fs_init,
    .release = (void *)fs_release,
    .set_state = (void *)fs_set_state,
    .pkts_acked = (void *)fs_pkts_acked,
    .cong_control = (void *)fs_control,
    .ssthresh = (void *)fs_ssthresh,
    .undo_cwnd = (void *)fs_undo_cwnd,
    .flags = TCP_CONG_NON_RESTRICTED,
    .name = "fs_placeholder_", /* the agent writes the real name over this */
};
