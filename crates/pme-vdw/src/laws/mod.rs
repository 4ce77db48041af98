//! Any radial law for each pair of types. The kernel reads piecewise polynomials, and leaves the pairs for which those
//! do not serve to the law itself.

mod assembly;
mod description;
mod fit;
mod flaws;
mod kernel;
mod law;
mod model;
mod spline;
mod table;
mod truncated;
mod types;

pub use description::PairLaws;
pub use law::Law;
