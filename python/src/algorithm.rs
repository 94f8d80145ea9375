//! A Python class as an entry of the catalog.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use fairshare::Catalog;
use fairshare::units::{InputError, Parameter, Registry, Spec, Value};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::cancel::CancelToken;
use crate::{queue, rule};

/// The parameter that holds the digest of a class. Through it a saved scenario says which code ran,
/// so a sweep does not resume with other code.
const SOURCE: &str = "source";

/// Mirrors `fairshare._catalog.Entry`.
#[derive(FromPyObject)]
pub struct Algorithm {
    /// `rule`, `admission` or `discipline`.
    kind: String,
    name: String,
    source: String,
    /// The keyword of each, and its default.
    parameters: Vec<(String, Setting)>,
    /// Makes an instance from its context and its keywords.
    make: Py<PyAny>,
}

#[derive(Clone, FromPyObject, IntoPyObject)]
enum Setting {
    Flag(bool),
    Whole(i64),
    Number(f64),
    Text(String),
}

impl Setting {
    fn written(&self) -> String {
        match self {
            Self::Flag(flag) => flag.to_string(),
            Self::Whole(number) => number.to_string(),
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.clone(),
        }
    }

    /// Parses `text` as a value of this type. An integer default also accepts a fraction.
    fn read(&self, text: &str) -> Result<Self, InputError> {
        Ok(match (self, text.parse::<i64>(), text.parse::<f64>()) {
            (Self::Flag(_), ..) => Self::Flag(bool::parse(text)?),
            (Self::Text(_), ..) => Self::Text(text.into()),
            (Self::Whole(_), Ok(number), _) => Self::Whole(number),
            (_, _, Ok(number)) if !number.is_nan() => Self::Number(number),
            _ => Self::Number(f64::parse(text)?),
        })
    }
}

/// Builds the Rust wrapper of an algorithm, given a constructor for its Python instance.
pub type Wrap<Context, Product> = fn(Python, &Context, Make, CancelToken) -> PyResult<Product>;
pub type Make<'a> = &'a dyn Fn(Py<PyAny>) -> PyResult<Py<PyAny>>;

impl Algorithm {
    pub fn register(self, catalog: &mut Catalog, cancel: &CancelToken) {
        match self.kind.as_str() {
            "rule" => self.add_to(&mut catalog.rules, cancel.clone(), rule::wrap),
            "admission" => self.add_to(&mut catalog.queues, cancel.clone(), queue::wrap_admission),
            _ => self.add_to(&mut catalog.queues, cancel.clone(), queue::wrap_discipline),
        }
    }

    fn add_to<C: 'static, P: 'static>(
        self,
        registry: &mut Registry<C, P>,
        cancel: CancelToken,
        wrap: Wrap<C, P>,
    ) {
        let defaults =
            self.parameters.iter().map(|(key, default)| (key.to_lowercase(), default.written()));
        let list: Vec<Parameter> = defaults
            .chain([(SOURCE.into(), self.source.clone())])
            .map(|(key, default)| Parameter::new(intern_str(&key), intern_str(&default), ""))
            .collect();
        let (list, algorithm): (&[Parameter], _) = (list.leak(), Arc::new(self));
        registry.add_with(intern_str(&algorithm.name), "Written in Python", list, move |spec| {
            let settings = algorithm.settings(spec, list)?;
            let (algorithm, cancel) = (algorithm.clone(), cancel.clone());
            Ok(move |context: &C| {
                Ok(cancel.guard(|py| {
                    let keywords = PyDict::new(py);
                    settings
                        .iter()
                        .try_for_each(|(key, value)| keywords.set_item(key, value.clone()))?;
                    let make = |context| algorithm.make.call1(py, (context, &keywords));
                    wrap(py, context, &make, cancel.clone())
                }))
            })
        });
    }

    fn settings(
        &self,
        spec: &Spec,
        list: &[Parameter],
    ) -> Result<Vec<(String, Setting)>, InputError> {
        if spec.get(SOURCE).is_some_and(|source| source != self.source) {
            return Err(InputError::new(
                format!("the class behind `{}` has changed since `{spec}` ran", self.name),
                "give the class itself as the rule or the queue, to run it as it is now",
            ));
        }
        let read = |(key, text): (&str, &str)| {
            let found = self.parameters.iter().find(|(keyword, _)| keyword.to_lowercase() == key);
            let known = list.iter().map(|parameter| parameter.name).filter(|name| *name != SOURCE);
            let (keyword, default) = found
                .ok_or_else(|| InputError::unknown("parameter", key, known).about(&self.name))?;
            let value = default
                .read(text)
                .map_err(|error| error.about(format_args!("{} `{key}`", self.name)))?;
            Ok((keyword.clone(), value))
        };
        spec.settings().filter(|(key, _)| *key != SOURCE).map(read).collect()
    }
}

/// Leaks `text`, at most once for each distinct string.
fn intern_str(text: &str) -> &'static str {
    static KEPT: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    kept.get(text).copied().unwrap_or_else(|| {
        let text: &str = text.to_owned().leak();
        kept.insert(text);
        text
    })
}

/// The method `name` of `instance`, unless it is only the default that its base class has.
pub fn own_method(instance: &Bound<PyAny>, name: &str) -> PyResult<Option<Py<PyAny>>> {
    let method = instance.getattr(name)?;
    Ok((!method.hasattr("is_default")?).then(|| method.unbind()))
}

/// Passes on what the method `gauges` returns, if there is one.
pub fn report_gauges(
    method: &Option<Py<PyAny>>,
    cancel: &CancelToken,
    report: &mut dyn FnMut(&'static str, f64),
) {
    let Some(method) = method else { return };
    cancel.guard(|py| {
        for (name, value) in method.bind(py).call0()?.cast::<PyDict>()? {
            report(intern_str(&name.extract::<String>()?), value.extract()?);
        }
        Ok(())
    });
}

/// Converts a member of one of the package's enums to its value among `choices`.
pub fn choose<T: Copy>(given: &Bound<PyAny>, what: &str, choices: &[(&str, T)]) -> PyResult<T> {
    let text = given.extract::<std::borrow::Cow<str>>().unwrap_or_default();
    match choices.iter().find(|(name, _)| *name == text) {
        Some((_, choice)) => Ok(*choice),
        None => Err(PyValueError::new_err(format!("{what}, not {}", given.repr()?))),
    }
}
