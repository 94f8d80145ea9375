//! A congestion control algorithm whose methods are in Python.

use fairshare::rule::{Ack, Codepoint, Flight, Flow, FlowSetup, Needs, Response, Rule, Signal};
use fairshare::units::Time;
use pyo3::prelude::*;

use crate::algorithm::{Make, choose, own_method, report_gauges};
use crate::cancel::CancelToken;
use crate::flow;

/// A method that the class leaves at its default is never called.
type Method = Option<Py<PyAny>>;

struct InPython {
    cancel: CancelToken,
    needs: Needs,
    counts_marks: bool,
    observe: Method,
    slow_start: Method,
    grow: Method,
    on_signal: Method,
    on_timeout: Method,
    on_undo: Method,
    on_sent: Method,
    on_delivered: Method,
    on_lost: Method,
    on_timer: Method,
    pacing_gain: Method,
    gauges: Method,
}

pub fn wrap(
    py: Python,
    setup: &FlowSetup,
    make: Make,
    cancel: CancelToken,
) -> PyResult<Box<dyn Rule>> {
    let rule = make(Py::new(py, flow::FlowSetup::from(setup))?.into_any())?.into_bound(py);
    let (mut needs, asked) = (Needs::default(), rule.call_method0("needs")?);
    needs.every_packet = asked.getattr("every_packet")?.is_truthy()?;
    needs.ecn = choose(
        &asked.getattr("ecn")?,
        "Needs.ecn must be Ecn.ECT0, ECT1 or NOT_ECT",
        &[("ect0", Codepoint::Ect0), ("ect1", Codepoint::Ect1), ("not-ect", Codepoint::NotEct)],
    )?;
    Ok(Box::new(InPython {
        cancel,
        needs,
        counts_marks: rule.call_method0("counts_marks")?.is_truthy()?,
        observe: own_method(&rule, "observe")?,
        slow_start: own_method(&rule, "slow_start")?,
        grow: own_method(&rule, "grow")?,
        on_signal: own_method(&rule, "on_signal")?,
        on_timeout: own_method(&rule, "on_timeout")?,
        on_undo: own_method(&rule, "on_undo")?,
        on_sent: own_method(&rule, "on_sent")?,
        on_delivered: own_method(&rule, "on_delivered")?,
        on_lost: own_method(&rule, "on_lost")?,
        on_timer: own_method(&rule, "on_timer")?,
        pacing_gain: own_method(&rule, "pacing_gain")?,
        gauges: own_method(&rule, "gauges")?,
    }))
}

impl InPython {
    /// Calls `method` with a copy of `flow`, and then copies the changes back.
    fn lend<T>(
        &self,
        method: &Method,
        flow: &mut Flow,
        call: impl for<'py> FnOnce(&Bound<'py, PyAny>, &Bound<'py, flow::Flow>) -> PyResult<T>,
    ) -> Option<T> {
        let method = method.as_ref()?;
        Some(self.cancel.guard(|py| {
            let lent = Bound::new(py, flow::Flow(*flow))?;
            let answer = call(method.bind(py), &lent)?;
            *flow = lent.borrow().0;
            let uses_packets = flow.pace.is_some() || flow.timer.is_some();
            if uses_packets && !self.needs.every_packet {
                let advice = "flow.pace and flow.timer work only if needs() returns Needs(every_packet=True)";
                return Err(pyo3::exceptions::PyValueError::new_err(advice));
            }
            Ok(answer)
        }))
    }

    fn call_with_ack(&self, method: &Method, flow: &mut Flow, ack: &Ack) -> Option<()> {
        self.lend(method, flow, |method, flow| method.call1((flow, flow::Ack::from(ack))).map(drop))
    }

    fn call_with_time(&self, method: &Method, flow: &mut Flow, now: Time) {
        self.lend(method, flow, |method, flow| method.call1((flow, now.as_secs_f64())).map(drop));
    }
}

/// Gives access to the default methods of [`Rule`].
struct Defaults;

impl Rule for Defaults {
    fn grow(&mut self, _: &mut Flow, _: &Ack) {}

    fn on_signal(&mut self, _: &mut Flow, _: &Signal) -> Response {
        Response::Ignored
    }
}

impl Rule for InPython {
    fn observe(&mut self, flow: &mut Flow, ack: &Ack) {
        self.call_with_ack(&self.observe, flow, ack);
    }

    fn slow_start(&mut self, flow: &mut Flow, ack: &Ack) {
        self.call_with_ack(&self.slow_start, flow, ack)
            .unwrap_or_else(|| Defaults.slow_start(flow, ack));
    }

    fn grow(&mut self, flow: &mut Flow, ack: &Ack) {
        self.call_with_ack(&self.grow, flow, ack);
    }

    fn on_signal(&mut self, flow: &mut Flow, signal: &Signal) -> Response {
        let response = self.lend(&self.on_signal, flow, |method, flow| {
            match method.call1((flow, flow::Signal(*signal)))? {
                nothing if nothing.is_none() => Ok(Response::Reacted),
                answer => choose(
                    &answer,
                    "on_signal must return a Response or None",
                    &[("reacted", Response::Reacted), ("ignored", Response::Ignored)],
                ),
            }
        });
        response.unwrap_or(Response::Ignored)
    }

    fn on_timeout(&mut self, flow: &mut Flow, now: Time) {
        self.call_with_time(&self.on_timeout, flow, now);
    }

    fn on_undo(&mut self, flow: &mut Flow, now: Time) {
        self.call_with_time(&self.on_undo, flow, now);
    }

    fn needs(&self) -> Needs {
        self.needs
    }

    fn on_sent(&mut self, flow: &mut Flow, flight: &Flight) {
        let flight = flow::Flight::from(flight);
        self.lend(&self.on_sent, flow, |method, flow| method.call1((flow, flight)).map(drop));
    }

    fn on_delivered(&mut self, flow: &mut Flow, ack: &Ack, flight: &Flight) {
        let (ack, flight) = (flow::Ack::from(ack), flow::Flight::from(flight));
        self.lend(&self.on_delivered, flow, |method, flow| {
            method.call1((flow, ack, flight)).map(drop)
        });
    }

    fn on_lost(&mut self, flow: &mut Flow, now: Time, packets: f64, flight: &Flight) {
        let (now, flight) = (now.as_secs_f64(), flow::Flight::from(flight));
        self.lend(&self.on_lost, flow, |method, flow| {
            method.call1((flow, now, packets, flight)).map(drop)
        });
    }

    fn on_timer(&mut self, flow: &mut Flow, now: Time) {
        self.call_with_time(&self.on_timer, flow, now);
    }

    fn pacing_gain(&self, flow: &Flow) -> Option<f64> {
        self.lend(&self.pacing_gain, &mut { *flow }, |method, flow| {
            let gain: Option<f64> = method.call1((flow,))?.extract()?;
            gain.map(|gain| flow::number("the pacing gain", gain)).transpose()
        })?
    }

    fn counts_marks(&self) -> bool {
        self.counts_marks
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report_gauges(&self.gauges, &self.cancel, report);
    }
}
