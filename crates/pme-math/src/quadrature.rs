//! Gauss–Legendre quadrature.

use std::f64::consts::PI;
use std::sync::LazyLock;

/// Exact for polynomials up to degree 31.
pub static GAUSS_16: LazyLock<[Node; 16]> = LazyLock::new(gauss_legendre);

/// A point of a rule on [0, 1].
#[derive(Clone, Copy, Debug)]
pub struct Node {
    /// Where the integrand is taken.
    pub at: f64,
    /// The weights of all nodes sum to one.
    pub weight: f64,
}

/// The rule of `N` points on [0, 1], by Newton's method on the Legendre polynomial.
pub fn gauss_legendre<const N: usize>() -> [Node; N] {
    let order = N as f64;
    std::array::from_fn(|index| {
        let mut x = -(PI * (index as f64 + 0.75) / (order + 0.5)).cos();
        let mut slope = 1.0;
        for _ in 0..6 {
            let (below, value) = (1..N)
                .map(|n| n as f64)
                .fold((1.0, x), |(below, value), n| (value, ((2.0 * n + 1.0) * x * value - n * below) / (n + 1.0)));
            slope = order * (x * value - below) / (x * x - 1.0);
            x -= value / slope;
        }
        Node { at: 0.5 * (x + 1.0), weight: 1.0 / ((1.0 - x * x) * slope * slope) }
    })
}

/// ∫ f from `low` to `high`, over equal `panels` of 16 points.
pub fn integrate(low: f64, high: f64, panels: usize, f: impl Fn(f64) -> f64) -> f64 {
    let width = (high - low) / panels as f64;
    let panel =
        |index: usize| GAUSS_16.iter().map(|node| node.weight * f(low + width * (index as f64 + node.at))).sum::<f64>();
    width * (0..panels).map(panel).sum::<f64>()
}

/// ∫ f from `low` to `high` within about `error`, also across a few kinks and jumps. The worst panel is halved until
/// that changes little, or until there are 200.
pub fn integrate_adaptively(low: f64, high: f64, error: f64, f: impl Fn(f64) -> f64) -> f64 {
    let panel = |low: f64, high: f64| {
        let [coarse, fine] = [1, 2].map(|panels| integrate(low, high, panels, &f));
        [low, high, fine, (fine - coarse).abs()]
    };
    let mut panels = vec![panel(low, high)];
    while panels.len() < 200 && panels.iter().map(|panel| panel[3]).sum::<f64>() > error {
        panels.sort_by(|a, b| a[3].total_cmp(&b[3]));
        let [low, high, ..] = panels.pop().expect("there is always a panel");
        panels.extend([panel(low, 0.5 * (low + high)), panel(0.5 * (low + high), high)]);
    }
    panels.iter().map(|panel| panel[2]).sum()
}
