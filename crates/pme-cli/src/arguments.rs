//! The command line.

use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use pme::{InstructionSet, Method, Options, Precision, Units};

/// Particle-mesh Ewald electrostatics to a promised tolerance.
#[derive(Parser)]
#[command(name = "pme", version)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Compute the energy, forces, potentials and virial of each frame.
    Compute(Job),
    /// Show the parameters that would be used for the first frame, and why.
    Plan(Job),
    /// Time the planning, a step, and each of its stages.
    Bench(Bench),
    /// Compare a mesh method with the direct Ewald sum: errors, times and speed-up.
    Compare(Job),
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Job {
    #[command(flatten)]
    pub input: Input,
    /// Print one JSON object for each frame, on one line.
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub physics: Physics,
    #[command(flatten)]
    pub tuning: Tuning,
}

#[derive(Args)]
pub struct Bench {
    #[command(flatten)]
    pub job: Job,
    /// Steps to take the mean of.
    #[arg(long, default_value_t = 20, value_name = "N", value_parser = clap::value_parser!(u32).range(1..), help_heading = None::<&str>)]
    pub steps: u32,
}

#[derive(Args)]
pub struct Input {
    /// The system, in extended XYZ; - reads standard input.
    pub file: PathBuf,
    /// Scaled pairs, as rows of `i j scale` with atoms counted from 0.
    #[arg(long, value_name = "FILE")]
    pub pairs: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Physics")]
pub struct Physics {
    /// The relative error that results may have, from 1e-12 to 1e-2.
    #[arg(long, default_value = "1e-5", value_name = "T")]
    pub tol: f64,
    /// The units of the file's numbers and of the results.
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Units>(Units::NAMES))]
    pub units: Units,
    /// The relative permittivity of the medium.
    #[arg(long, default_value_t = 1.0, value_name = "EPS")]
    pub permittivity: f64,
}

#[derive(Args)]
#[command(next_help_heading = "Method (the planner chooses what is left open)")]
pub struct Tuning {
    /// Threads to run on [default: one for each core].
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// How to compute the sum.
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Method>(Method::NAMES))]
    pub method: Method,
    /// The cutoff of the pair sum.
    #[arg(long, value_name = "R")]
    pub cutoff: Option<f64>,
    /// The splitting parameter of spme and direct, in erf(αr)/r.
    #[arg(long, value_name = "A")]
    pub alpha: Option<f64>,
    /// The bandwidth of the prolate split.
    #[arg(long, value_name = "C")]
    pub bandwidth: Option<f64>,
    /// The largest wave number of the direct sum.
    #[arg(long, value_name = "K")]
    pub kcut: Option<f64>,
    /// The mesh points along each cell vector.
    #[arg(long, value_name = "N[,N,N]", value_parser = one_or_three::<usize>)]
    pub mesh: Option<[usize; 3]>,
    /// The width of the window, or the order of the B-spline.
    #[arg(long, visible_alias = "order", value_name = "P")]
    pub width: Option<usize>,
    /// The arithmetic of the kernels.
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Precision>(Precision::NAMES))]
    pub precision: Precision,
    /// The vector instructions to run on [default: the widest].
    #[arg(long, value_name = "SET", value_parser = instruction_set)]
    pub instructions: Option<InstructionSet>,
    /// Trust the error estimates, and do not measure the plan.
    #[arg(long)]
    pub no_measure: bool,
    /// The most memory for the mesh or the neighbour list, in GiB [default: 8].
    #[arg(long, value_name = "GIB", value_parser = gibibytes)]
    pub memory_limit: Option<u64>,
}

impl Job {
    /// The options that say what to compute, and on what, but not how.
    pub fn untuned_options(&self) -> Options {
        let (physics, tuning) = (&self.physics, &self.tuning);
        let options = Options::new().tolerance(physics.tol).units(physics.units).permittivity(physics.permittivity);
        let options = set(options.measure(!tuning.no_measure), tuning.threads, Options::threads);
        set(set(options, tuning.instructions, Options::instructions), tuning.memory_limit, Options::memory_limit)
    }

    pub fn options(&self) -> Options {
        let tuning = &self.tuning;
        let mut options = self.untuned_options().method(tuning.method).precision(tuning.precision);
        options = set(options, tuning.cutoff, Options::cutoff);
        options = set(options, tuning.alpha, Options::alpha);
        options = set(options, tuning.bandwidth, Options::bandwidth);
        options = set(options, tuning.kcut, Options::wave_number_cutoff);
        options = set(options, tuning.mesh, Options::mesh);
        set(options, tuning.width, Options::width)
    }
}

fn set<T>(options: Options, value: Option<T>, setter: fn(Options, T) -> Options) -> Options {
    match value {
        Some(value) => setter(options, value),
        None => options,
    }
}

fn choice<T: FromStr<Err = pme::Error> + Clone + Send + Sync + 'static>(
    names: &'static [&'static str],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}

/// Values between commas or spaces.
pub fn list<T: FromStr>(text: &str) -> Result<Vec<T>, String> {
    let words = text.split([',', ' ']).filter(|word| !word.is_empty());
    words.map(|word| word.parse().map_err(|_| format!("{word:?} is not a valid number here"))).collect()
}

fn one_or_three<T: FromStr + Copy>(text: &str) -> Result<[T; 3], String> {
    match list(text)?[..] {
        [all] => Ok([all; 3]),
        [x, y, z] => Ok([x, y, z]),
        _ => Err("give one value, or three between commas".into()),
    }
}

fn instruction_set(name: &str) -> Result<InstructionSet, String> {
    let names = || InstructionSet::available().map(InstructionSet::name).collect::<Vec<_>>().join(", ");
    InstructionSet::available()
        .find(|set| set.name().eq_ignore_ascii_case(name))
        .ok_or_else(|| format!("this processor has {}", names()))
}

fn gibibytes(text: &str) -> Result<u64, String> {
    let size = text.parse().ok().filter(|size: &f64| *size > 0.0).ok_or("give a positive number")?;
    Ok((size * f64::from(1 << 30)) as u64)
}
