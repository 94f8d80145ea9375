//! The simulated transport: TCP with selective acknowledgements, around one of our rules.

mod classic;
mod rack;
mod receipts;
mod receiver;
mod scoreboard;
mod segments;
mod sender;

pub(crate) use receipts::Receipt;
pub(crate) use receiver::AckSchedule;
pub(crate) use segments::SegmentSet;
pub(crate) use sender::TcpSender;

/// Gives back the memory that a burst took. Slow start leaves each list several times too large.
fn trim<T>(list: &mut std::collections::VecDeque<T>) {
    let ample = 2 * list.len().max(4);
    if list.capacity() > 2 * ample {
        list.shrink_to(ample);
    }
}

#[cfg(test)]
mod tests;
