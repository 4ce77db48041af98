//! What the reciprocal stage needs to know of the window that spread the charges.

/// The most mesh points that a window covers along one axis.
pub const MAX_WIDTH: usize = 16;

/// The weights of one charge on consecutive mesh points along an axis.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Stencil {
    /// The weights, which sum to one. Entries past the width are zero.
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
