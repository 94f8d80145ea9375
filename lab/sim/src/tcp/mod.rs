//! The simulated transport: TCP with SACK, around one of our congestion control algorithms.

mod ack_queue;
mod classic;
mod connection;
mod rack;
mod receiver;
mod scoreboard;
mod segments;
mod sender;

pub(crate) use ack_queue::Arrival;
pub(crate) use receiver::AckSchedule;
pub(crate) use scoreboard::Transmission;
pub(crate) use segments::SegmentSet;
pub(crate) use sender::TcpSender;

/// Frees excess capacity. Slow start leaves each list several times too large.
fn trim<T>(list: &mut std::collections::VecDeque<T>) {
    let ample = 2 * list.len().max(4);
    if list.capacity() > 2 * ample {
        list.shrink_to(ample);
    }
}

#[cfg(test)]
mod tests;
