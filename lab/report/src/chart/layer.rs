//! One series of a chart, and how it is drawn.

use fairshare_measure::Estimate;

/// Okabe and Ito's colours, less black and yellow, and two of Paul Tol's. Both sets were chosen to
/// stay apart for colour-blind readers.
const PALETTE: [&str; 8] =
    ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#882255", "#999933"];
pub const COLOURS: usize = PALETTE.len();

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Colour {
    Palette(usize),
    Grey,
    Black,
}

impl Colour {
    pub fn colour(self) -> &'static str {
        match self {
            Self::Palette(index) => PALETTE[index % COLOURS],
            Self::Grey => "#77808a",
            Self::Black => "#14181d",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shape {
    Line,
    Steps,
    Points,
    /// Points with bars from `low` to `high`.
    Estimates,
    /// The area from `low` to `high`.
    Band,
    /// A short vertical stroke in a row of categories.
    Ticks,
    Level,
    Moment,
}

/// NaN stands for no value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub x: f64,
    pub y: f64,
    pub low: f64,
    pub high: f64,
}

#[derive(Clone, Debug)]
pub struct Layer {
    pub(super) name: String,
    pub(super) shape: Shape,
    pub(super) points: Vec<Point>,
    pub(super) ink: Option<Colour>,
    pub(super) dashed: bool,
    pub(super) listed: bool,
}

const NONE: f64 = f64::NAN;

impl Layer {
    fn new(name: impl Into<String>, shape: Shape, points: impl Iterator<Item = Point>) -> Self {
        let name = name.into();
        let listed = !name.is_empty();
        Self { name, shape, points: points.collect(), ink: None, dashed: false, listed }
    }

    fn plain(
        name: impl Into<String>,
        shape: Shape,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let point = |(x, y)| Point { x, y, low: NONE, high: NONE };
        Self::new(name, shape, points.into_iter().map(point))
    }

    /// A line, with a gap wherever y is NaN. A layer with no name is left out of the legend.
    pub fn line(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::plain(name, Shape::Line, points)
    }

    /// A line that holds each value until the next.
    pub fn steps(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::plain(name, Shape::Steps, points)
    }

    pub fn points(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::plain(name, Shape::Points, points)
    }

    /// Means with their confidence intervals, joined by a line unless x is categories.
    pub fn estimates(
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, Estimate)>,
    ) -> Self {
        let point = |(x, estimate): (f64, Estimate)| {
            let (y, half) = (estimate.mean, estimate.ci95.unwrap_or(NONE));
            Point { x, y, low: y - half, high: y + half }
        };
        Self::new(name, Shape::Estimates, points.into_iter().map(point))
    }

    /// A shaded area: each point is x, a low y and a high y.
    pub fn band(
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64, f64)>,
    ) -> Self {
        let point = |(x, low, high)| Point { x, y: NONE, low, high };
        Self::new(name, Shape::Band, points.into_iter().map(point))
    }

    pub(crate) fn ticks(
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self::plain(name, Shape::Ticks, points)
    }

    /// A reference line across the chart.
    pub fn level(name: impl Into<String>, y: f64) -> Self {
        Self::plain(name, Shape::Level, [(NONE, y)]).ink(Colour::Grey).dashed()
    }

    /// A reference line up the chart.
    pub fn moment(name: impl Into<String>, x: f64) -> Self {
        Self::plain(name, Shape::Moment, [(x, NONE)]).ink(Colour::Grey).dashed()
    }

    /// Chooses a colour, and with it the shape of the points, by its place in the palette.
    #[must_use]
    pub fn colour(self, index: usize) -> Self {
        self.ink(Colour::Palette(index))
    }

    #[must_use]
    pub(crate) fn ink(self, ink: Colour) -> Self {
        Self { ink: Some(ink), ..self }
    }

    #[must_use]
    pub fn dashed(self) -> Self {
        Self { dashed: true, ..self }
    }

    /// Keeps the name for the CSV, but out of the legend.
    #[must_use]
    pub(crate) fn unlisted(self) -> Self {
        Self { listed: false, ..self }
    }

    pub(super) fn palette_index(&self) -> usize {
        if let Some(Colour::Palette(index)) = self.ink { index } else { 0 }
    }

    /// Whether it is a line that only its colour would tell from others.
    pub(super) fn is_coloured_line(&self) -> bool {
        matches!((self.shape, self.ink), (Shape::Line | Shape::Steps, Some(Colour::Palette(_))))
    }

    /// The pattern of dashes, which also tells lines apart once the colours run out.
    pub(super) fn dashes(&self) -> Option<&'static str> {
        match (self.dashed, self.palette_index() / COLOURS % 3) {
            (true, _) => Some("40 30"),
            (false, 0) => None,
            (false, 1) => Some("90 30"),
            (false, _) => Some("15 25"),
        }
    }

    pub(super) fn heights(&self) -> impl Iterator<Item = f64> {
        let all = self.points.iter().flat_map(|point| [point.y, point.low, point.high]);
        all.filter(|height| height.is_finite())
    }
}
