//! Queue disciplines: the AQMs and schedulers by which a router passes, marks or drops packets.
//!
//! A discipline is a pure state machine: time and random numbers are arguments, so the simulator
//! and the live router run the same code. One that decides at enqueue implements [`Admission`] and
//! is wrapped in a [`Fifo`]. One that decides at dequeue, or has several queues, implements
//! [`Discipline`].

mod afd;
mod ahab;
mod avq;
mod bottleneck;
mod cake;
mod codel;
mod discipline;
mod droptail;
mod dualpi2;
mod egcn;
mod fair_dropping;
mod fifo;
mod fixed;
mod fq_codel;
mod hash;
mod isolation;
mod log_table;
mod pie;
mod red;
mod sq_wfq;
mod step;
#[doc(hidden)]
pub mod switch;
mod targeted;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;

use fairshare_units::{Choice, Registry};

pub use bottleneck::Bottleneck;
pub use discipline::{Actions, Discipline, DropCause, Ecn, Packet};
pub use fifo::{Admission, Arrival, Fifo, Verdict};

/// Queue disciplines by name.
pub type Queues = Registry<Bottleneck, Box<dyn Discipline>>;

/// A discipline with checked parameters.
pub type QueueChoice = Choice<Bottleneck, Box<dyn Discipline>>;

/// The disciplines that come with fairshare.
pub fn built_in() -> Queues {
    let mut queues = Queues::new("queue");
    droptail::register(&mut queues);
    red::register(&mut queues);
    egcn::register(&mut queues);
    step::register(&mut queues);
    avq::register(&mut queues);
    codel::register(&mut queues);
    fq_codel::register(&mut queues);
    pie::register(&mut queues);
    dualpi2::register(&mut queues);
    cake::register(&mut queues);
    targeted::register(&mut queues);
    afd::register(&mut queues);
    fair_dropping::register(&mut queues);
    sq_wfq::register(&mut queues);
    ahab::register(&mut queues);
    queues
}
