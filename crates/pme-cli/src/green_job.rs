//! The arguments of `pme green`.

use clap::Args;

use crate::numbers::list;

/// Numbers between commas.
#[derive(Clone)]
pub struct Numbers(pub Vec<f64>);

fn numbers(text: &str) -> std::result::Result<Numbers, String> {
    list(text).map(Numbers)
}

#[derive(Args)]
pub struct GreenJob {
    /// A lattice vector; repeat it for each. Three components mean point sources, and two mean line sources.
    #[arg(long, required = true, value_name = "X,Y[,Z]", value_parser = numbers, allow_hyphen_values = true)]
    pub lattice: Vec<Numbers>,
    /// The wave number k, with a positive imaginary part for loss.
    #[arg(long, value_name = "RE[,IM]", value_parser = numbers, allow_hyphen_values = true)]
    pub wavenumber: Numbers,
    /// The Bloch vector [default: zero].
    #[arg(long, value_name = "X,Y[,Z]", value_parser = numbers, allow_hyphen_values = true)]
    pub bloch: Option<Numbers>,
    /// A point to evaluate at; repeat it for more.
    #[arg(long, required = true, value_name = "X,Y[,Z]", value_parser = numbers, allow_hyphen_values = true)]
    pub at: Vec<Numbers>,
    /// Leave out the source at the origin, so that the origin is a valid point.
    #[arg(long)]
    pub regular: bool,
    /// The relative error that results may have, from 1e-12 to 1e-2.
    #[arg(long, default_value = "1e-10", value_name = "T")]
    pub tol: f64,
    /// Threads to run on [default: one for each core].
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// Print one JSON object.
    #[arg(long)]
    pub json: bool,
}
