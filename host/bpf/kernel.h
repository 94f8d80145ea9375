/* The few kernel definitions that relay.c needs, so that it builds without kernel headers. libbpf
 * relocates each field by name when it loads the program (CO-RE). */

typedef unsigned char u8;
typedef unsigned int u32;
typedef int s32;
typedef unsigned long long u64;
typedef _Bool bool;

#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))
#define RELOCATED __attribute__((preserve_access_index))
/* BTF encodes a map's attributes in its type. */
#define NUMBER(name, value) int (*name)[value]

enum { MAP_ARRAY = 2, MAP_QUEUE = 22, MAP_RING_BUFFER = 27 };

static void *(*const map_lookup)(void *map, const void *key) = (void *)1;
static u64 (*const clock_ns)(void) = (void *)5;
static long (*const map_push)(void *map, const void *value, u64 flags) = (void *)87;
static long (*const map_pop)(void *map, void *value) = (void *)88;
static long (*const ring_output)(void *ring, void *data, u64 size, u64 flags) = (void *)130;

enum { TCP_CA_CWR = 2, TCP_CA_Recovery = 3, TCP_CA_Loss = 4 };
enum { SK_PACING_NONE = 0, SK_PACING_NEEDED = 1 };
enum { TCP_CONG_NON_RESTRICTED = 1 };

typedef struct {
    long long counter;
} RELOCATED atomic64_t;

struct sock_common {
    atomic64_t skc_cookie;
} RELOCATED;

struct sock {
    struct sock_common __sk_common;
    unsigned long sk_pacing_rate;
    unsigned long sk_max_pacing_rate;
    u32 sk_pacing_status;
} RELOCATED;

struct inet_connection_sock {
    u64 icsk_ca_priv[13];
} RELOCATED;

struct tcp_sock {
    u64 tcp_mstamp;
    u32 snd_cwnd, snd_cwnd_clamp, snd_ssthresh;
    u32 snd_una, snd_nxt, write_seq;
    u32 packets_out, max_packets_out, sacked_out, lost_out, retrans_out;
    u32 delivered, delivered_ce;
    u32 srtt_us; /* the smoothed RTT, times eight */
    u32 mss_cache;
    u8 ecn_flags;
} RELOCATED;

struct ack_sample {
    s32 rtt_us;
} RELOCATED;

struct tcp_congestion_ops {
    void (*init)(struct sock *);
    void (*release)(struct sock *);
    void (*set_state)(struct sock *, u8);
    void (*pkts_acked)(struct sock *, const struct ack_sample *);
    void (*cong_control)(struct sock *);
    u32 (*ssthresh)(struct sock *);
    u32 (*undo_cwnd)(struct sock *);
    u32 flags;
    char name[16];
};

extern void tcp_reno_cong_avoid(struct sock *, u32 ack, u32 acked) __attribute__((section(".ksyms")));
extern u32 tcp_reno_ssthresh(struct sock *) __attribute__((section(".ksyms")));
extern u32 tcp_reno_undo_cwnd(struct sock *) __attribute__((section(".ksyms")));
