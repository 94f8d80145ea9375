//! Queue disciplines whose methods are in Python.

use fairshare::queue::{
    Actions, Admission, Arrival, Bottleneck, Discipline, Fifo, Packet, Verdict,
};
use fairshare::units::{Random, Time};
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;

use crate::algorithm::{Make, choose, own_method, report_gauges};
use crate::cancel::CancelToken;
use crate::packet;

/// The Python instance of an `Admission` or a `Discipline`.
struct InPython {
    instance: Py<PyAny>,
    gauges: Option<Py<PyAny>>,
    cancel: CancelToken,
}

impl InPython {
    fn new(py: Python, link: &Bottleneck, make: Make, cancel: CancelToken) -> PyResult<Self> {
        let instance = make(Py::new(py, packet::Bottleneck(*link))?.into_any())?;
        Ok(Self { gauges: own_method(instance.bind(py), "gauges")?, instance, cancel })
    }
}

pub fn wrap_admission(
    py: Python,
    link: &Bottleneck,
    make: Make,
    cancel: CancelToken,
) -> PyResult<Box<dyn Discipline>> {
    Ok(Fifo::boxed(InPython::new(py, link, make, cancel)?, link))
}

impl Admission for InPython {
    fn judge(&mut self, arrival: &Arrival) -> Verdict {
        self.cancel.guard(|py| {
            choose(
                &self
                    .instance
                    .bind(py)
                    .call_method1(intern!(py, "judge"), (packet::Arrival(*arrival),))?,
                "judge must return a Verdict",
                &[("pass", Verdict::Pass), ("mark", Verdict::Mark), ("drop", Verdict::Drop)],
            )
        })
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report_gauges(&self.gauges, &self.cancel, report);
    }
}

struct Queue {
    python: InPython,
    actions: Py<packet::Actions>,
    waiting: u32,
    counts_bytes: bool,
}

pub fn wrap_discipline(
    py: Python,
    link: &Bottleneck,
    make: Make,
    cancel: CancelToken,
) -> PyResult<Box<dyn Discipline>> {
    let python = InPython::new(py, link, make, cancel)?;
    let counts_bytes = python.instance.bind(py).call_method0("counts_bytes")?.is_truthy()?;
    let actions =
        Py::new(py, packet::Actions { inner: Actions::new(Random::new(0, "unused")), held: 0 })?;
    Ok(Box::new(Queue { python, actions, waiting: 0, counts_bytes }))
}

impl Queue {
    /// Lends `actions` to `call`. A packet that the discipline then cannot account for is an error,
    /// since it would be a loss that no metric counts.
    fn lend<T>(
        &mut self,
        actions: &mut Actions,
        call: impl for<'py> FnOnce(&Bound<'py, PyAny>, &Bound<'py, packet::Actions>) -> PyResult<T>,
    ) -> T {
        self.python.cancel.guard(|py| {
            let (instance, lent) = (self.python.instance.bind(py), self.actions.bind(py));
            std::mem::swap(actions, &mut lent.borrow_mut().inner);
            let answer = call(instance, lent);
            std::mem::swap(actions, &mut lent.borrow_mut().inner);
            let (answer, held) = (answer?, lent.borrow().held);
            self.waiting = instance.call_method0(intern!(py, "waiting"))?.extract()?;
            if self.waiting != held {
                return Err(PyValueError::new_err(format!(
                    "waiting() is {}, but the queue should hold {held}: keep each packet, return it \
                     from dequeue, or give it to actions.discard",
                    self.waiting
                )));
            }
            Ok(answer)
        })
    }
}

impl Discipline for Queue {
    fn enqueue(&mut self, packet: Packet, actions: &mut Actions) {
        self.lend(actions, |queue, actions| {
            actions.borrow_mut().held += 1;
            queue
                .call_method1(
                    intern!(queue.py(), "enqueue"),
                    (packet::Packet::new(packet), actions),
                )
                .map(drop)
        });
    }

    fn dequeue(&mut self, now: Time, actions: &mut Actions) -> Option<Packet> {
        self.lend(actions, |queue, actions| {
            let answer =
                queue.call_method1(intern!(queue.py(), "dequeue"), (now.as_secs_f64(), actions))?;
            if answer.is_none() {
                return Ok(None);
            }
            actions.borrow_mut().release();
            answer.cast::<packet::Packet>()?.borrow_mut().take().map(Some)
        })
    }

    fn waiting(&self) -> u32 {
        self.waiting
    }

    fn counts_bytes(&self) -> bool {
        self.counts_bytes
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        Admission::gauges(&self.python, report);
    }
}
