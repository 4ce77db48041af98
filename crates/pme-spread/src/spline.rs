//! Exponential splines as power series, one for each mesh cell.
//!
//! Each pair of exact phases ±θ widens the spline by two cells, through w″ + θ²w = v(x) − 2 cos θ v(x − 1) + v(x − 2),
//! and each suppressed phase Ω then replaces w by w + w″/Ω². Only the rising half is built: the window is even, and
//! marching from its small tail toward its peak loses no digits.

use pme_core::SplineZeros;

/// Enough for phases up to π over one cell, after the 14 derivatives of the widest window.
const TERMS: usize = 44;

/// The coefficients of 1, s, s², … for the distance s from the start of a cell.
type Series = [f64; TERMS];

#[derive(Clone, Debug)]
pub(crate) struct ExponentialSpline {
    zeros: SplineZeros,
    cells: Vec<Series>,
}

impl ExponentialSpline {
    pub fn new(zeros: &SplineZeros) -> Self {
        let mut cells = vec![[0.0; TERMS]; zeros.width.div_ceil(2)];
        // An odd width starts from a box, and an even one from a delta function, which gives the first slope a kick.
        let mut kick = zeros.width.is_multiple_of(2);
        cells[0][0] = if kick { 0.0 } else { 1.0 };
        for phase in &zeros.exact {
            let (stencil, narrower) = ([1.0, -2.0 * phase.cos(), 1.0], cells.clone());
            let mut edge = [0.0; 2];
            for (cell, series) in cells.iter_mut().enumerate() {
                series[0] = edge[0];
                series[1] = edge[1] + if kick { stencil.get(cell).copied().unwrap_or(0.0) } else { 0.0 };
                for n in 0..TERMS - 2 {
                    let source: f64 = (0..=cell.min(2)).map(|back| stencil[back] * narrower[cell - back][n]).sum();
                    series[n + 2] = (source - phase * phase * series[n]) / ((n + 1) * (n + 2)) as f64;
                }
                edge = value_and_slope(series, 1.0);
            }
            kick = false;
        }
        for (phase, series) in
            zeros.suppressed.iter().flat_map(|phase| (0..zeros.width.div_ceil(2)).map(move |cell| (phase, cell)))
        {
            for n in 0..TERMS - 2 {
                cells[series][n] += ((n + 1) * (n + 2)) as f64 * cells[series][n + 2] / (phase * phase);
            }
        }
        let area = zeros.transform(0.0);
        cells.as_flattened_mut().iter_mut().for_each(|coefficient| *coefficient /= area);
        Self { zeros: zeros.clone(), cells }
    }

    /// The weight of point `j` of a stencil, and its derivative by the `offset`.
    pub fn point(&self, j: usize, offset: f64) -> [f64; 2] {
        match self.cells.get(j) {
            Some(series) => {
                let [value, slope] = value_and_slope(series, 1.0 - offset);
                [value, -slope]
            }
            None => value_and_slope(&self.cells[self.zeros.width - 1 - j], offset),
        }
    }

    /// The Fourier transform, which is one at zero phase.
    pub fn transform(&self, phase: f64) -> f64 {
        self.zeros.transform(phase) / self.zeros.transform(0.0)
    }
}

fn value_and_slope(series: &Series, s: f64) -> [f64; 2] {
    series.iter().rfold([0.0; 2], |[value, slope], coefficient| [value * s + coefficient, slope * s + value])
}
