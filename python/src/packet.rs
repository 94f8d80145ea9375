//! What a queue discipline sees, and what it may do. Times are in seconds, and rates in bit/s.

use fairshare::queue::{self, DropCause, Ecn};
use fairshare::units::{InputError, QueueSize};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::algorithm::choose;

#[pyclass(frozen, module = "fairshare")]
pub struct Bottleneck(pub queue::Bottleneck);

#[pymethods]
impl Bottleneck {
    #[getter]
    fn rate(&self) -> u64 {
        self.0.rate.bps()
    }

    #[getter]
    fn buffer(&self) -> u32 {
        self.0.buffer
    }

    #[getter]
    fn packet(&self) -> u64 {
        self.0.packet.get()
    }

    #[getter]
    fn longest_rtt(&self) -> f64 {
        self.0.longest_rtt.as_secs_f64()
    }

    fn holds(&self, packets: u32, bytes: u64) -> bool {
        self.0.holds(packets, bytes)
    }

    fn packets(&self, py: Python, size: &str) -> PyResult<f64> {
        raising(py, size.parse::<QueueSize>().map(|size| self.0.packets(size)))
    }

    fn threshold(&self, py: Python, name: &str, size: &str) -> PyResult<f64> {
        let size = size.parse::<QueueSize>().map_err(|error| error.about(format_args!("`{name}`")));
        raising(py, size.and_then(|size| self.0.threshold(name, size)))
    }
}

fn raising<T>(py: Python, result: Result<T, InputError>) -> PyResult<T> {
    result.or_else(|error| {
        let message = format!("{}\n  fix: {}", error.cause(), error.fix());
        Err(PyErr::from_value(crate::class(py, "InputError")?.call1((message,))?))
    })
}

#[pyclass(module = "fairshare")]
pub struct Packet {
    inner: queue::Packet,
    /// Whether it has been sent or dropped.
    is_gone: bool,
}

impl Packet {
    pub fn new(inner: queue::Packet) -> Self {
        Self { inner, is_gone: false }
    }

    /// Takes the packet, which is allowed only once.
    pub fn take(&mut self) -> PyResult<queue::Packet> {
        match std::mem::replace(&mut self.is_gone, true) {
            true => Err(PyValueError::new_err("this packet has been sent or dropped already")),
            false => Ok(self.inner),
        }
    }
}

#[pymethods]
impl Packet {
    #[getter]
    fn arrived(&self) -> f64 {
        self.inner.arrived.as_secs_f64()
    }

    #[getter]
    fn size(&self) -> u32 {
        self.inner.size
    }

    #[getter]
    fn hash(&self) -> u32 {
        self.inner.hash
    }

    #[getter]
    fn ecn<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        crate::class(py, "Ecn")?.getattr(match self.inner.ecn {
            Ecn::NotEct => "NOT_ECT",
            Ecn::Ect1 => "ECT1",
            Ecn::Ect0 => "ECT0",
            Ecn::Ce => "CE",
        })
    }

    #[getter]
    fn dscp(&self) -> u8 {
        self.inner.dscp
    }
}

#[pyclass(frozen, module = "fairshare")]
pub struct Arrival(pub queue::Arrival);

#[pymethods]
impl Arrival {
    #[getter]
    fn packet(&self) -> Packet {
        Packet::new(self.0.packet)
    }

    #[getter]
    fn waiting(&self) -> u32 {
        self.0.waiting
    }

    #[getter]
    fn waiting_bytes(&self) -> u64 {
        self.0.waiting_bytes
    }

    #[getter]
    fn rate(&self) -> u64 {
        self.0.rate.bps()
    }

    #[getter]
    fn idle(&self) -> f64 {
        self.0.idle.as_secs_f64()
    }

    #[getter]
    fn random(&self) -> f64 {
        f64::from(self.0.random) / (f64::from(u32::MAX) + 1.0)
    }
}

#[pyclass(module = "fairshare")]
pub struct Actions {
    /// The link's `Actions`, swapped in during a call.
    pub inner: queue::Actions,
    /// How many packets the discipline has been given, and has neither sent nor dropped.
    pub held: u32,
}

#[pymethods]
impl Actions {
    fn random(&mut self) -> f64 {
        self.inner.random().uniform()
    }

    fn rate(&self) -> u64 {
        self.inner.rate().bps()
    }

    fn wake_at(&mut self, time: f64) -> PyResult<()> {
        crate::flow::time("the time to wake", time).map(|time| self.inner.wake_at(time))
    }

    /// The mark goes on the object itself, so it is not lost with the return value.
    fn mark<'py>(&mut self, packet: Bound<'py, Packet>) -> PyResult<Option<Bound<'py, Packet>>> {
        let Some(marked) = self.inner.mark(packet.borrow_mut().take()?) else {
            self.release();
            return Ok(None);
        };
        *packet.borrow_mut() = Packet::new(marked);
        Ok(Some(packet))
    }

    fn discard(&mut self, packet: &mut Packet, cause: &Bound<PyAny>) -> PyResult<()> {
        let causes = [("overflow", DropCause::Overflow), ("early", DropCause::Early)];
        let cause = choose(cause, "the cause must be a DropCause", &causes)?;
        self.inner.discard(packet.take()?, cause);
        self.release();
        Ok(())
    }
}

impl Actions {
    pub fn release(&mut self) {
        self.held = self.held.wrapping_sub(1);
    }
}
