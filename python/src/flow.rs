//! The types that a congestion control algorithm sees. Times are in seconds.

use fairshare::rule::{self, SignalKind};
use fairshare::units::{Duration, Time};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

#[pyclass(frozen, get_all, module = "fairshare")]
pub struct FlowSetup {
    weight: f64,
    initial_window: f64,
    slow_start: bool,
    threshold: f64,
    seed: u64,
}

impl From<&rule::FlowSetup> for FlowSetup {
    fn from(setup: &rule::FlowSetup) -> Self {
        let &rule::FlowSetup { weight, initial_window, slow_start, threshold, seed, .. } = setup;
        Self { weight, initial_window, slow_start, threshold, seed }
    }
}

#[pyclass(module = "fairshare")]
pub struct Flow(pub rule::Flow);

#[pymethods]
impl Flow {
    #[getter]
    fn window(&self) -> f64 {
        self.0.window
    }

    #[setter]
    fn set_window(&mut self, packets: f64) -> PyResult<()> {
        number("flow.window", packets).map(|packets| self.0.window = packets)
    }

    #[getter]
    fn threshold(&self) -> f64 {
        self.0.threshold
    }

    #[setter]
    fn set_threshold(&mut self, packets: f64) -> PyResult<()> {
        number("flow.threshold", packets).map(|packets| self.0.threshold = packets)
    }

    #[getter]
    fn min_rtt(&self) -> f64 {
        self.0.min_rtt.as_secs_f64()
    }

    #[getter]
    fn srtt(&self) -> f64 {
        self.0.srtt.as_secs_f64()
    }

    #[getter]
    fn in_recovery(&self) -> bool {
        self.0.in_recovery
    }

    #[getter]
    fn in_flight(&self) -> f64 {
        self.0.in_flight
    }

    #[getter]
    fn pace(&self) -> Option<f64> {
        self.0.pace
    }

    #[setter]
    fn set_pace(&mut self, pace: Option<f64>) -> PyResult<()> {
        pace.map(|pace| number("flow.pace", pace)).transpose().map(|pace| self.0.pace = pace)
    }

    #[getter]
    fn burst(&self) -> u32 {
        self.0.burst
    }

    #[setter]
    fn set_burst(&mut self, packets: u32) {
        self.0.burst = packets;
    }

    #[getter]
    fn timer(&self) -> Option<f64> {
        self.0.timer.map(Time::as_secs_f64)
    }

    #[setter]
    fn set_timer(&mut self, seconds: Option<f64>) -> PyResult<()> {
        seconds
            .map(|seconds| time("flow.timer", seconds))
            .transpose()
            .map(|timer| self.0.timer = timer)
    }

    fn in_slow_start(&self) -> bool {
        self.0.in_slow_start()
    }
}

pub fn number(name: &str, value: f64) -> PyResult<f64> {
    if value.is_nan() {
        Err(PyValueError::new_err(format!("{name} cannot be NaN")))
    } else {
        Ok(value)
    }
}

pub fn time(name: &str, seconds: f64) -> PyResult<Time> {
    Ok(Time::after(Duration::from_secs_f64(number(name, seconds)?)))
}

#[pyclass(frozen, get_all, module = "fairshare")]
pub struct Ack {
    now: f64,
    sent: f64,
    rtt: f64,
    acked: f64,
    marked: f64,
    window_when_sent: f64,
    app_limited: bool,
}

impl From<&rule::Ack> for Ack {
    fn from(ack: &rule::Ack) -> Self {
        let &rule::Ack { now, sent, rtt, acked, marked, window_when_sent, app_limited, .. } = ack;
        let (now, sent, rtt) = (now.as_secs_f64(), sent.as_secs_f64(), rtt.as_secs_f64());
        Self { now, sent, rtt, acked, marked, window_when_sent, app_limited }
    }
}

#[pyclass(frozen, get_all, module = "fairshare")]
pub struct Flight {
    sent: f64,
    in_flight: f64,
    delivered: f64,
    lost: f64,
    rate: Option<f64>,
    app_limited: bool,
}

impl From<&rule::Flight> for Flight {
    fn from(flight: &rule::Flight) -> Self {
        let &rule::Flight { sent, in_flight, delivered, lost, rate, app_limited, .. } = flight;
        Self { sent: sent.as_secs_f64(), in_flight, delivered, lost, rate, app_limited }
    }
}

#[pyclass(frozen, module = "fairshare")]
pub struct Signal(pub rule::Signal);

#[pymethods]
impl Signal {
    #[getter]
    fn now(&self) -> f64 {
        self.0.now.as_secs_f64()
    }

    #[getter]
    fn kind<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        crate::class(py, "SignalKind")?.getattr(match self.0.kind {
            SignalKind::Mark => "MARK",
            SignalKind::Loss => "LOSS",
        })
    }
}
