//! Passes the links' events to another thread. The router never blocks on that thread: when the
//! ring buffer is full, it counts the records that it loses.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fairshare_units::{Duration, Time};
use rtrb::{Consumer, Producer, RingBuffer};

use crate::link::{Event, Link};
use crate::packet::FlowKey;

/// What the router reports about its links, in time order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Record {
    /// The packet has crossed `hop` links before this one. A frame that is not IP has no key.
    Link { link: usize, hop: usize, is_back: bool, event: Event, key: Option<FlowKey> },
    /// The queue length in packets, reported at every sampling even if the link is idle.
    Queue { link: usize, at: Time, waiting: u32 },
    /// One of the discipline's gauges, reported after each `Queue`.
    Gauge { link: usize, at: Time, name: &'static str, value: f64 },
}

impl Record {
    pub fn at(&self) -> Time {
        match *self {
            Self::Link { event, .. } => event.at(),
            Self::Queue { at, .. } | Self::Gauge { at, .. } => at,
        }
    }
}

/// A ring buffer for `capacity` records. The queues are sampled every `sampling`.
pub fn event_channel(capacity: usize, sampling: Duration) -> (EventTap, EventFeed) {
    let (producer, consumer) =
        ring(capacity, Record::Queue { link: 0, at: Time::ZERO, waiting: 0 });
    let missed = Arc::<AtomicU64>::default();
    let sampling = sampling.max(Duration::from_micros(100));
    let tap = EventTap { producer, missed: missed.clone(), sampling, next_sample: Time::ZERO };
    (tap, EventFeed { consumer, missed })
}

/// A ring buffer whose memory is already touched, so that the router takes no page fault in it.
pub(super) fn ring<T: Copy>(capacity: usize, filler: T) -> (Producer<T>, Consumer<T>) {
    let (mut producer, mut consumer) = RingBuffer::new(capacity);
    if let Ok(chunk) = producer.write_chunk_uninit(capacity) {
        chunk.fill_from_iter(std::iter::repeat(filler));
    }
    if let Ok(chunk) = consumer.read_chunk(capacity) {
        chunk.commit_all();
    }
    (producer, consumer)
}

/// The producer, owned by the router.
pub struct EventTap {
    producer: Producer<Record>,
    missed: Arc<AtomicU64>,
    sampling: Duration,
    pub(super) next_sample: Time,
}

impl EventTap {
    #[inline]
    pub(super) fn push(&mut self, record: Record) {
        if self.producer.push(record).is_err() {
            self.missed.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Samples `links`, which must have advanced to `next_sample`.
    pub(super) fn sample(&mut self, links: &[Link]) {
        let at = self.next_sample;
        for (link, queue) in links.iter().map(Link::queue).enumerate() {
            self.push(Record::Queue { link, at, waiting: queue.waiting() });
            queue.gauges(&mut |name, value| self.push(Record::Gauge { link, at, name, value }));
        }
        self.next_sample += self.sampling;
    }
}

/// The consumer, owned by the observer.
pub struct EventFeed {
    consumer: Consumer<Record>,
    missed: Arc<AtomicU64>,
}

impl EventFeed {
    /// Takes the records written so far.
    pub fn drain(&mut self) -> impl Iterator<Item = Record> + '_ {
        (0..self.consumer.slots()).map_while(|_| self.consumer.pop().ok())
    }

    /// Whether the router has stopped and every record has been read.
    pub fn is_finished(&self) -> bool {
        self.consumer.is_abandoned() && self.consumer.is_empty()
    }

    /// How many records were lost because the ring was full.
    pub fn missed(&self) -> u64 {
        self.missed.load(Ordering::Relaxed)
    }
}
