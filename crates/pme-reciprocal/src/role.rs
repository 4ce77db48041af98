//! The variants of a convolution.

use pme_math::linalg::{self, Mat3, Vec3};

/// What a convolution is for.
#[derive(Clone, Copy, Debug)]
pub enum Role {
    /// The potential of the charges.
    Plain,
    /// The potential for the kernel times the component of **r** along a periodic direction. It gives no sums.
    Moment(Vec3),
    /// The plain one, before the change under this strain.
    Unchanged(Mat3),
    /// The change of potential and sums, from that of the charges and from this strain. The virial lacks the change of
    /// the wave vectors.
    Change(Mat3),
}

impl Role {
    pub(crate) fn strain(&self) -> Option<Mat3> {
        if let Self::Unchanged(strain) | Self::Change(strain) = self { Some(*strain) } else { None }
    }

    /// The role in terms of mode numbers, whose first `waves` are in units of the band `limit`.
    pub(crate) fn in_modes(self, waves: &Mat3, limit: f64) -> ModeRole {
        match self {
            Self::Plain => ModeRole::Plain,
            Self::Moment(direction) => ModeRole::Moment(linalg::scale(linalg::project(waves, direction), 2.0 / limit)),
            Self::Unchanged(_) => ModeRole::Unchanged,
            Self::Change(strain) => {
                let form = linalg::product(waves, &linalg::product(&strain, &linalg::transpose(waves)));
                ModeRole::Change { dilation: linalg::trace(&strain), stretch: linalg::sum_of([(-2.0, &form)]) }
            }
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum ModeRole {
    Plain,
    /// The derivative of (k/limit)² along the direction, for each mode number.
    Moment(Vec3),
    Unchanged,
    /// The relative change of the volume, and the change of (k/limit)² as a quadratic form in the mode numbers.
    Change {
        dilation: f64,
        stretch: Mat3,
    },
}
