//! Round ticks, and where a value falls among them.

use crate::markdown::grouped;

/// Values that differ by more than this factor would hide the small ones on a linear axis.
const WIDEST_LINEAR: f64 = 30.0;
const MOST_STEPS: f64 = 10.0;

pub struct Axis {
    /// Ascending, and at least two. The first and last are the ends of the axis.
    pub ticks: Vec<f64>,
    pub logarithmic: bool,
}

/// 1, 2, 5, 10, 20 and so on, from the power of ten at or below `value`.
fn round_numbers(value: f64) -> impl Iterator<Item = f64> {
    (value.log10().floor() as i32..)
        .flat_map(|power| [1.0, 2.0, 5.0].map(|m| m * 10f64.powi(power)))
}

impl Axis {
    /// From zero.
    pub fn linear(values: impl Iterator<Item = f64>) -> Self {
        let most = values.fold(f64::MIN_POSITIVE, f64::max);
        let least_step = most / MOST_STEPS;
        let step = round_numbers(least_step).find(|step| *step >= least_step).unwrap_or(most);
        let ticks = (0..=(most / step).ceil() as u32).map(|i| f64::from(i) * step).collect();
        Self { ticks, logarithmic: false }
    }

    /// Linear or logarithmic, whichever suits these positive values.
    pub fn fitting(values: impl Iterator<Item = f64> + Clone) -> Self {
        let least = values.clone().fold(f64::INFINITY, f64::min);
        let most = values.clone().fold(0.0, f64::max);
        if most <= least * WIDEST_LINEAR {
            return Self::linear(values);
        }
        let mut ticks = Vec::new();
        for tick in round_numbers(least) {
            if tick <= least {
                ticks.clear();
            }
            ticks.push(tick);
            if tick >= most {
                break;
            }
        }
        Self { ticks, logarithmic: true }
    }

    /// From 0 at the first tick to 1 at the last.
    pub fn fraction(&self, value: f64) -> f64 {
        let scale = |value: f64| if self.logarithmic { value.ln() } else { value };
        let (first, last) = (scale(self.ticks[0]), scale(self.ticks[self.ticks.len() - 1]));
        (scale(value) - first) / (last - first)
    }
}

pub fn tick_label(tick: f64) -> String {
    if tick >= 1000.0 {
        return grouped(tick.round() as u64);
    }
    // Rounding hides the error in a product such as 3 × 0.1.
    ((tick * 1e9).round() / 1e9).to_string()
}
