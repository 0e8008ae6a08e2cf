//! Bar charts as SVG. Every length is a percentage, so that a chart fits any width and its text keeps its size.

use askama::Template;

/// Roughly how many labels the x-axis has.
const LABELS: usize = 4;

/// A limit over this many times the highest bar is drawn above the scale, or it would flatten the bars.
const FAR_ABOVE: f64 = 20.0;

pub struct Series {
    pub name: &'static str,
    /// The CSS class that gives the series its colour.
    pub class: &'static str,
    pub values: Vec<f64>,
}

pub struct Plot {
    pub title: &'static str,
    /// Each step's short name and its full one.
    pub steps: Vec<(String, String)>,
    /// Stacked, with the first at the bottom.
    pub series: Vec<Series>,
    pub limit: Option<(f64, String)>,
    pub write: fn(f64) -> String,
    /// The minimum for the top of the y-axis.
    pub floor: f64,
}

struct Bar {
    class: &'static str,
    x: f64,
    y: f64,
    height: f64,
    title: String,
}

#[derive(Template)]
#[template(path = "ui/chart.html")]
pub struct Chart {
    title: &'static str,
    legend: Vec<Series>,
    width: f64,
    bars: Vec<Bar>,
    grid: Vec<(f64, String)>,
    labels: Vec<(f64, String)>,
    limit: Option<(f64, String)>,
}

impl Plot {
    pub fn draw(self) -> Chart {
        let Self { title, steps, series, limit, write, floor } = self;
        let stack = |step: usize| series.iter().map(|series| series.values[step]).sum::<f64>();
        let highest = (0..steps.len()).map(stack).fold(floor, f64::max);
        let is_near = |limit: f64| limit <= highest * FAR_ABOVE;
        let top = round_up(
            limit
                .as_ref()
                .map(|(limit, _)| *limit)
                .filter(|limit| is_near(*limit))
                .unwrap_or_default()
                .max(highest),
        );
        let slot = 100.0 / steps.len() as f64;
        let height = |value: f64| 100.0 * value / top;

        let mut bars = Vec::new();
        for (step, (_, name)) in steps.iter().enumerate() {
            let mut y = 100.0;
            for Series { name: what, class, values } in
                series.iter().filter(|series| series.values[step] > 0.0)
            {
                // A minimum height keeps one call among thousands visible.
                let height = height(values[step]).max(1.0);
                y -= height;
                bars.push(Bar {
                    class,
                    x: slot * (step as f64 + 0.15),
                    y,
                    height,
                    title: format!("{name}. {what}: {}", write(values[step])),
                });
            }
        }
        let every = (steps.len() / LABELS).max(1);
        let named = steps.iter().enumerate().rev().skip(every / 2).step_by(every);
        Chart {
            title,
            width: slot * 0.7,
            bars,
            grid: [0.0, top / 2.0, top].map(|value| (100.0 - height(value), write(value))).into(),
            labels: named.map(|(step, (short, _))| (slot * (step as f64 + 0.5), short.clone())).collect(),
            limit: limit.map(|(limit, name)| {
                if is_near(limit) {
                    (100.0 - height(limit), name)
                } else {
                    (-7.0, format!("{name}, far above this scale"))
                }
            }),
            legend: series,
        }
    }
}

/// Rounds up to a number whose half is also round, since the middle grid line shows the half.
fn round_up(value: f64) -> f64 {
    let unit = 10_f64.powf(value.log10().floor());
    [1.0, 2.0, 3.0, 4.0, 6.0, 8.0]
        .map(|times| times * unit)
        .into_iter()
        .find(|round| *round >= value && *round != 3.0)
        .unwrap_or(10.0 * unit)
}
