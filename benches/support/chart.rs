//! Line charts as SVG, for `cargo bench` and for `docs/figures` alike.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::Result;
use super::markdown::grouped;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;
type Pixel = (i32, i32);

const SIZE: (u32, u32) = (820, 420);
/// The legend has the rest of the width.
const PLOT_WIDTH: u32 = 570;
const FONT: (&str, u32) = ("sans-serif", 16);
const TITLE_FONT: (&str, u32) = ("sans-serif", 20);
const GRID: RGBColor = RGBColor(0xe4, 0xe4, 0xe4);

/// Colours from Okabe and Ito's palette for colour-blind readers, each with its marker's corners.
const STYLES: [(RGBColor, &[Pixel]); 6] = [
    (RGBColor(0x00, 0x72, 0xb2), &[(-4, -2), (0, -4), (4, -2), (4, 2), (0, 4), (-4, 2)]),
    (RGBColor(0xd5, 0x5e, 0x00), &[(-3, -3), (3, -3), (3, 3), (-3, 3)]),
    (RGBColor(0x00, 0x9e, 0x73), &[(0, -5), (4, 3), (-4, 3)]),
    (RGBColor(0xe6, 0x9f, 0x00), &[(0, -5), (5, 0), (0, 5), (-5, 0)]),
    (RGBColor(0xcc, 0x79, 0xa7), &[(0, 5), (4, -3), (-4, -3)]),
    (BLACK, &[(-4, -4), (4, -4), (-4, 4), (4, 4)]),
];

/// A dense series has about this many markers, not one for each point.
const MARKERS: usize = 10;

#[derive(Clone, Copy)]
pub enum Scale {
    /// From zero.
    Linear,
    Logarithmic,
}

pub struct Series {
    pub label: String,
    /// Which colour and marker.
    pub style: usize,
    /// A dashed series also has hollow markers.
    pub dashed: bool,
    /// At least one, and every coordinate is positive.
    pub points: Vec<(f64, f64)>,
}

pub struct Chart {
    /// The file's name, without an extension.
    pub name: &'static str,
    pub title: &'static str,
    pub x_title: &'static str,
    pub x_scale: Scale,
    pub y_title: &'static str,
    pub y_scale: Scale,
    /// At least one.
    pub series: Vec<Series>,
}

impl Chart {
    /// Writes the chart into `directory`, and gives its path.
    pub fn save(&self, directory: &Path) -> Result<PathBuf> {
        let path = directory.join(self.name).with_extension("svg");
        let mut svg = String::new();
        self.draw(&SVGBackend::with_string(&mut svg, SIZE).into_drawing_area())
            .map_err(|error| format!("cannot draw {}: {error}", self.name))?;
        (fs::create_dir_all(directory).and_then(|()| fs::write(&path, svg)))
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        Ok(path)
    }

    fn draw(&self, page: &Area) -> Drawn {
        page.fill(&WHITE)?;
        let (left, right) = page.split_horizontally(PLOT_WIDTH);
        let (xs, ys): (Vec<_>, Vec<_>) =
            self.series.iter().flat_map(|series| &series.points).copied().unzip();
        let x_axis = Axis::new(&xs, self.x_scale);
        let y_axis = Axis::new(&ys, self.y_scale);
        let x_title = x_axis.title(self.x_title);
        let y_title = y_axis.title(self.y_title);
        let mut plot = ChartBuilder::on(&left)
            .caption(self.title, TITLE_FONT)
            .margin(14)
            .x_label_area_size(46)
            .y_label_area_size(70)
            .build_cartesian_2d(x_axis, y_axis)?;
        plot.configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .label_style(FONT)
            .x_desc(x_title)
            .y_desc(y_title)
            .draw()?;

        // Backwards, so that the first series is on top.
        for series in self.series.iter().rev() {
            let path: Vec<_> =
                series.points.iter().map(|point| plot.backend_coord(point)).collect();
            // Staggered, so that lines that run together do not hide each other's markers.
            let step = path.len().div_ceil(MARKERS);
            series.draw(page, &path, path.iter().skip(series.style % step).step_by(step))?;
        }
        self.legend(&right)?;
        page.present()
    }

    /// Beside the plot, where it hides no line, and in the order in which the lines end.
    fn legend(&self, area: &Area) -> Drawn {
        let end = |series: &Series| series.points.last().map_or(0.0, |(_, y)| *y);
        let mut entries: Vec<_> = self.series.iter().collect();
        entries.sort_by(|a, b| end(b).total_cmp(&end(a)));
        let font = TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Center));
        for (y, series) in (54..).step_by(24).zip(entries) {
            series.draw(area, &[(2, y), (42, y)], &[(22, y)])?;
            area.draw_text(&series.label, &font, (50, y))?;
        }
        Ok(())
    }
}

impl Series {
    fn draw<'a>(
        &self,
        area: &Area,
        path: &[Pixel],
        markers: impl IntoIterator<Item = &'a Pixel>,
    ) -> Drawn {
        let (colour, corners) = STYLES[self.style % STYLES.len()];
        let pen = colour.stroke_width(2);
        match self.dashed {
            true => area.draw(&DashedPathElement::new(path.to_vec(), 7, 4, pen))?,
            false => area.draw(&PathElement::new(path, pen))?,
        }
        let outline: Vec<_> = corners.iter().chain(&corners[..1]).copied().collect();
        for centre in markers {
            let inside = Polygon::new(corners, if self.dashed { WHITE } else { colour });
            let edge = PathElement::new(outline.clone(), colour);
            area.draw(&(EmptyElement::at(*centre) + inside + edge))?;
        }
        Ok(())
    }
}

/// Either of plotters' scales, which are different types.
enum Axis {
    Linear(RangedCoordf64),
    Logarithmic(LogCoord<f64>),
}

impl Axis {
    fn new(values: &[f64], scale: Scale) -> Self {
        let least = values.iter().copied().fold(f64::INFINITY, f64::min);
        let most = values.iter().copied().fold(0.0, f64::max);
        match scale {
            Scale::Linear => Self::Linear((0.0..most * 1.05).into()),
            Scale::Logarithmic => {
                let first = round_numbers(least).take_while(|tick| *tick <= least).last();
                Self::Logarithmic((first.unwrap_or(least)..most * 1.3).log_scale().into())
            }
        }
    }

    fn title(&self, words: &str) -> String {
        match self {
            Self::Linear(_) => words.into(),
            Self::Logarithmic(_) => format!("{words}, log scale"),
        }
    }
}

/// 1, 2, 5, 10, 20 and so on, from the power of ten at or below `value`.
fn round_numbers(value: f64) -> impl Iterator<Item = f64> {
    (value.log10().floor() as i32..)
        .flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(power)))
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        match self {
            Self::Linear(scale) => scale.map(value, pixels),
            Self::Logarithmic(scale) => scale.map(value, pixels),
        }
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        match self {
            Self::Linear(scale) => scale.key_points(hint),
            Self::Logarithmic(_) if hint.max_num_points() == 0 => Vec::new(),
            // plotters' own ticks are only the powers of ten, or too many to label.
            Self::Logarithmic(scale) => round_numbers(scale.range().start)
                .skip_while(|tick| *tick < scale.range().start)
                .take_while(|tick| *tick <= scale.range().end)
                .collect(),
        }
    }

    fn range(&self) -> Range<f64> {
        match self {
            Self::Linear(scale) => scale.range(),
            Self::Logarithmic(scale) => scale.range(),
        }
    }
}

impl ValueFormatter<f64> for Axis {
    fn format(tick: &f64) -> String {
        if *tick >= 1000.0 {
            return grouped(tick.round() as u64);
        }
        // Rounding hides the error in a product such as 3 × 0.1.
        ((tick * 1e9).round() / 1e9).to_string()
    }
}
