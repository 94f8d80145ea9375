//! A fluid model: the real senders on a link without packets, whose windows grow until they fill it.

use fairshare_host::rule::{Feedback, FlowSetup, RuleChoice, Sender, SignalKind};
use fairshare_units::{Duration, InputError, Time};

/// Every flow's base RTT. Its value matters only to algorithms that grow with time, such as Cubic.
const RTT: Duration = Duration::from_millis(50);
/// The link is full when less than this fraction of it is free.
const FULL: f64 = 1e-9;
const MAX_STEPS: u32 = 2_000_000;

/// A flow's initial state, in congestion avoidance.
#[derive(Clone, Debug)]
pub struct InitialFlow {
    pub rule: RuleChoice,
    pub window: f64,
    pub weight: f64,
}

pub struct Fluid {
    senders: Vec<Sender>,
    capacity: f64,
    /// The part of `capacity`, in packets, that waits in a queue.
    buffer: f64,
    /// When the packets that are acknowledged next were sent.
    sent: Time,
    now: Time,
}

impl Fluid {
    /// `capacity` is the sum of windows, in packets, at which the link signals.
    pub fn new(flows: &[InitialFlow], capacity: f64) -> Result<Self, InputError> {
        let sender = |flow: &InitialFlow| {
            let mut setup = FlowSetup::default();
            setup.initial_window = flow.window;
            setup.weight = flow.weight;
            (setup.slow_start, setup.classic) = (false, true);
            let sender = Sender::new(&flow.rule, &setup)?;
            if sender.needs().every_packet {
                return Err(InputError::new(
                    format!("`{}` follows each packet, and this model has none", flow.rule.spec()),
                    "simulate it with `fairshare compare --on sim`",
                ));
            }
            Ok(sender)
        };
        let senders = flows.iter().map(sender).collect::<Result<_, _>>()?;
        Ok(Self { senders, capacity, buffer: 0.0, sent: Time::ZERO, now: Time::ZERO + RTT })
    }

    /// Adds a queue of `buffer` packets. Each step then advances the clock by a whole RTT, so this
    /// is unsuitable for algorithms that grow with time.
    pub(crate) fn with_buffer(self, buffer: f64) -> Self {
        Self { capacity: self.capacity + buffer, buffer, ..self }
    }

    pub fn windows(&self) -> Vec<f64> {
        self.senders.iter().map(|sender| sender.flow().window).collect()
    }

    /// Grows all windows until the link is full, and returns the number of RTTs that took. `on_step`
    /// gets each step's length in RTTs, and the windows before and after it.
    pub fn fill(
        &mut self,
        mut on_step: impl FnMut(f64, &[f64], &[f64]),
    ) -> Result<f64, InputError> {
        let (mut before, mut rounds) = (self.windows(), 0.0);
        // A sender cannot be rewound, so steps start short, and never cover more than half of the
        // remaining capacity at the last step's growth rate.
        let mut step = 1e-6;
        for _ in 0..MAX_STEPS {
            let load: f64 = before.iter().sum();
            if load >= self.capacity * (1.0 - FULL) {
                return Ok(rounds);
            }
            self.acknowledge(step);
            let after = self.windows();
            on_step(step, &before, &after);
            rounds += step;
            let new_load: f64 = after.iter().sum();
            let pace = ((new_load - load) / step).max(f64::MIN_POSITIVE);
            step = ((self.capacity - new_load) / pace / 2.0).min(1.0);
            before = after;
        }
        Err(InputError::new(
            format!("the windows do not fill the link within {MAX_STEPS} RTTs"),
            "give a smaller capacity, or a rule that grows faster",
        ))
    }

    /// Signals a loss to the flows whose index `is_notified` accepts.
    pub fn signal(&mut self, is_notified: impl Fn(usize) -> bool) {
        let now = self.now.max(self.sent + RTT);
        for (_, sender) in
            self.senders.iter_mut().enumerate().filter(|(flow, _)| is_notified(*flow))
        {
            sender.on_signal(now, self.sent, SignalKind::Loss);
        }
        self.sent = now;
    }

    /// ACKs this `fraction` of each window.
    fn acknowledge(&mut self, fraction: f64) {
        if self.buffer > 0.0 {
            // Sent with the present windows, so that a sample has the delay that they cause.
            let load = self.windows().iter().sum::<f64>() / (self.capacity - self.buffer);
            (self.sent, self.now) = (self.now, self.now + RTT.mul_f64(load.max(1.0)));
        } else {
            self.sent += RTT.mul_f64(fraction);
            self.now = self.sent + RTT;
        }
        for sender in &mut self.senders {
            let mut feedback = Feedback::new(self.now, self.sent);
            feedback.acked = fraction * sender.flow().window;
            sender.on_ack(feedback);
        }
    }
}
