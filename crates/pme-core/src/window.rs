//! What the reciprocal stage needs to know of the window that spread the charges.

/// The most mesh points that a window covers along one axis.
pub const MAX_WIDTH: usize = 16;

/// The weights of one charge on consecutive mesh points along an axis.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Stencil {
    /// The weights, which sum to about one. Entries past the width are zero.
    pub weights: [f64; MAX_WIDTH],
    /// Their derivatives by the position of the charge, in mesh spacings.
    pub slopes: [f64; MAX_WIDTH],
}

/// An even window that covers a whole number of mesh spacings.
pub trait WindowShape {
    /// The number of mesh points P that it covers.
    fn width(&self) -> usize;

    /// The weights w(j + 1 − P/2 − `offset`) of points j = 0 … P − 1, for an offset in [0, 1].
    fn stencil(&self, offset: f64) -> Stencil;

    /// The factor by which spreading and gathering together damp a wave of `phase` radians for each mesh spacing.
    fn response(&self, phase: f64) -> f64;
}

/// An exponential spline, given by the zeros of its Fourier transform.
///
/// Such a window interpolates waves of some phases exactly, where a B-spline does so only at zero phase. The other
/// zeros trade smoothness, which forces do not need, for weaker aliases.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SplineZeros {
    /// The mesh points that the window covers.
    pub width: usize,
    /// The ⌊P/2⌋ phases, from 0 to π, that have no aliases. An odd width adds zero to them.
    pub exact: Vec<f64>,
    /// At most P/2 − 1 phases beyond π where the transform vanishes.
    pub suppressed: Vec<f64>,
}

#[doc(hidden)]
impl SplineZeros {
    pub fn new(width: usize, exact: Vec<f64>, suppressed: Vec<f64>) -> Self {
        Self { width, exact, suppressed }
    }

    /// sinc(θ/2)^(P mod 2) Π sinc((θ − θₙ)/2) sinc((θ + θₙ)/2) Π (1 − θ²/Ωₙ²)
    pub fn transform(&self, phase: f64) -> f64 {
        let cell = |phase: f64| if phase.abs() > 1e-8 { (0.5 * phase).sin() / (0.5 * phase) } else { 1.0 };
        let exact: f64 = self.exact.iter().map(|zero| cell(phase - zero) * cell(phase + zero)).product();
        let suppressed: f64 = self.suppressed.iter().map(|zero| 1.0 - (phase / zero).powi(2)).product();
        exact * suppressed * if self.width % 2 == 1 { cell(phase) } else { 1.0 }
    }
}
