//! Algorithms by name.

use std::fmt;
use std::sync::Arc;

use crate::{InputError, Parameter, Parameters, Spec};

type Build<Context, Product> = Arc<dyn Fn(&Context) -> Result<Product, InputError> + Send + Sync>;
type Configure<Context, Product> =
    Arc<dyn Fn(&Spec) -> Result<Build<Context, Product>, InputError> + Send + Sync>;

/// The algorithms of one kind. Each builds a `Product` from its parameters and a `Context`.
pub struct Registry<Context, Product> {
    noun: &'static str,
    algorithms: Vec<(Entry, Configure<Context, Product>)>,
}

/// An algorithm's description for users.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Entry {
    /// The name that selects it.
    pub name: &'static str,
    /// A one-line summary.
    pub summary: &'static str,
    /// What users can set.
    pub parameters: &'static [Parameter],
}

impl<Context: 'static, Product: 'static> Registry<Context, Product> {
    /// An empty registry; `noun` names its algorithms in error messages.
    pub fn new(noun: &'static str) -> Self {
        Self { noun, algorithms: Vec::new() }
    }

    /// Adds an algorithm, replacing any other of that name. Names ignore case, `-` and `_`,
    /// and `my_rule` is listed as `my-rule`.
    pub fn add<P: Parameters + Send + Sync + 'static>(
        &mut self,
        name: &'static str,
        summary: &'static str,
        build: fn(&P, &Context) -> Result<Product, InputError>,
    ) {
        self.add_with(name, summary, P::LIST, move |spec| {
            let parameters = P::read(spec)?;
            Ok(move |context: &Context| build(&parameters, context))
        });
    }

    /// As [`Self::add`], for `parameters` that are known only at run time. `configure` checks them, and
    /// returns a function that builds an instance.
    #[doc(hidden)]
    pub fn add_with<Builder>(
        &mut self,
        name: &'static str,
        summary: &'static str,
        parameters: &'static [Parameter],
        configure: impl Fn(&Spec) -> Result<Builder, InputError> + Send + Sync + 'static,
    ) where
        Builder: Fn(&Context) -> Result<Product, InputError> + Send + Sync + 'static,
    {
        let name = match Spec::named(name).name() {
            canonical if canonical == name => name,
            canonical => canonical.to_owned().leak(),
        };
        let configure: Configure<Context, Product> = Arc::new(move |spec| {
            let build = configure(spec)?;
            Ok(Arc::new(move |context| build(context).map_err(|error| error.about(name))))
        });
        self.algorithms.retain(|(entry, _)| lookup_key(entry.name) != lookup_key(name));
        self.algorithms.push((Entry { name, summary, parameters }, configure));
    }

    /// The algorithms, in the order in which they were added.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.algorithms.iter().map(|(entry, _)| entry)
    }

    /// The algorithm called `name`, however that is spelled.
    #[doc(hidden)]
    pub fn entry(&self, name: &str) -> Option<&Entry> {
        self.entries().find(|entry| lookup_key(entry.name) == lookup_key(name))
    }

    /// Finds the algorithm that `spec` names, and checks its parameters.
    pub fn choose(&self, spec: &Spec) -> Result<Choice<Context, Product>, InputError> {
        let (entry, configure) = self
            .algorithms
            .iter()
            .find(|(entry, _)| lookup_key(entry.name) == lookup_key(spec.name()))
            .ok_or_else(|| {
                InputError::unknown(self.noun, spec.name(), self.entries().map(|entry| entry.name))
            })?;
        let mut canonical = Spec::named(entry.name);
        spec.settings().for_each(|(key, value)| canonical.set(key, value));
        Ok(Choice {
            build: configure(&canonical)?,
            spec: Arc::new(canonical),
            parameters: entry.parameters,
        })
    }
}

/// `fq_codel`, `FQ-CoDel` and `fqcodel` are all in common use.
fn lookup_key(name: &str) -> String {
    name.to_lowercase().replace(['-', '_', ' '], "")
}

impl<Context, Product> Clone for Registry<Context, Product> {
    fn clone(&self) -> Self {
        Self { noun: self.noun, algorithms: self.algorithms.clone() }
    }
}

/// An algorithm with checked parameters, from which any number of instances can be built.
pub struct Choice<Context, Product> {
    spec: Arc<Spec>,
    parameters: &'static [Parameter],
    build: Build<Context, Product>,
}

impl<Context, Product> Choice<Context, Product> {
    /// The name, with the parameters that the user set.
    pub fn spec(&self) -> &Spec {
        &self.spec
    }

    /// The name with every parameter, defaults included.
    pub fn full_spec(&self) -> Spec {
        let mut spec = Spec::named(self.spec.name());
        for parameter in self.parameters {
            spec.set(parameter.name, self.spec.get(parameter.name).unwrap_or(parameter.default));
        }
        spec
    }

    /// A new instance. It fails when the parameters do not suit the `context`.
    pub fn build(&self, context: &Context) -> Result<Product, InputError> {
        (self.build)(context)
    }
}

impl<Context, Product> Clone for Choice<Context, Product> {
    fn clone(&self) -> Self {
        Self { spec: self.spec.clone(), parameters: self.parameters, build: self.build.clone() }
    }
}

impl<Context, Product> fmt::Debug for Choice<Context, Product> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Choice({})", self.spec)
    }
}
