//! The command line.

use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use pme::{InstructionSet, Kernel, Method, Options, Precision, Surface, Units};

use crate::free_job::FreeJob;
use crate::green_job::GreenJob;
use crate::numbers::list;
use crate::source::Input;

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
    Compute(Compute),
    /// Find the charges of electrodes at constant potential, or of charge equilibration, for each frame.
    Equilibrate(Equilibrate),
    /// Show the parameters that would be used for the first frame, and why.
    Plan(Job),
    /// Time the planning, a step, and each of its stages.
    Bench(Bench),
    /// Compare a mesh method with the direct Ewald sum: errors, times and speed-up.
    Compare(Job),
    /// Write the potential of the first frame on a grid, or its average over planes.
    Map(Map),
    /// Evaluate a periodic Green's function of the Helmholtz equation.
    Green(GreenJob),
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
pub struct Compute {
    #[command(flatten)]
    pub job: Job,
    /// Points at which to report the potential and the field, as rows of `x y z`.
    #[arg(long, value_name = "FILE", help_heading = None::<&str>)]
    pub probes: Option<PathBuf>,
    /// Report the energies between groups of atoms, by a column such as residue, molecule or species.
    #[arg(long, value_name = "COLUMN", help_heading = None::<&str>)]
    pub groups: Option<String>,
    /// Compute the virial of each atom too, for --json and --output.
    #[arg(long, help_heading = None::<&str>)]
    pub atom_virials: bool,
    /// Write the results for each atom to an extended .xyz or a .csv file.
    #[arg(long, short, value_name = "FILE", help_heading = None::<&str>)]
    pub output: Option<PathBuf>,
}

#[derive(Args)]
pub struct Equilibrate {
    #[command(flatten)]
    pub job: Job,
    /// Write the charges and the other results for each atom to an extended .xyz or a .csv file.
    #[arg(long, short, value_name = "FILE", help_heading = None::<&str>)]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub free: FreeJob,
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
pub struct Map {
    /// The file to write: a Gaussian .cube or an OpenDX .dx grid, or a .csv of planar averages.
    #[arg(long, short, value_name = "FILE")]
    pub output: PathBuf,
    /// The largest distance between grid points [default: 0.5 Å].
    #[arg(long, value_name = "H")]
    pub spacing: Option<f64>,
    /// How far the grid reaches beyond the atoms along open axes [default: 5 Å].
    #[arg(long, value_name = "D")]
    pub padding: Option<f64>,
    /// Average over the planes across this cell vector.
    #[arg(long, value_enum, ignore_case = true)]
    pub axis: Option<Axis>,
    #[command(flatten)]
    pub job: Job,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Axis {
    #[value(alias = "a")]
    X,
    #[value(alias = "b")]
    Y,
    #[value(alias = "c")]
    Z,
}

#[derive(Args)]
#[command(next_help_heading = "Physics")]
pub struct Physics {
    /// The relative error that results may have, from 1e-12 to 1e-2.
    #[arg(long, default_value = "1e-5", value_name = "T")]
    pub tol: f64,
    /// The units of all numbers. Files that fix or name their own are converted to them.
    #[arg(long, default_value_t, ignore_case = true, value_parser = choice::<Units>(Units::NAMES))]
    pub units: Units,
    /// The relative permittivity of the medium.
    #[arg(long, default_value_t = 1.0, value_name = "EPS")]
    pub permittivity: f64,
    /// The law of the pairs. Dispersion reads the column sqrt_c6; a column named width makes charges Gaussian.
    #[arg(long, value_enum, default_value_t = KernelName::Coulomb, ignore_case = true)]
    pub kernel: KernelName,
    /// The inverse screening length of the Yukawa kernel.
    #[arg(long, value_name = "K", required_if_eq("kernel", "yukawa"))]
    pub kappa: Option<f64>,
    /// Count the energy of each Gaussian charge with itself.
    #[arg(long)]
    pub self_term: bool,
    /// A uniform external field, in energy over charge and length.
    #[arg(long, value_name = "X,Y,Z", value_parser = vector, allow_hyphen_values = true)]
    pub external_field: Option<[f64; 3]>,
    /// What surrounds a bulk system at infinity.
    #[arg(long, value_enum, default_value_t = SurfaceName::Conducting, ignore_case = true)]
    pub surface: SurfaceName,
    /// The relative permittivity around the sphere [default: 1, vacuum].
    #[arg(long, value_name = "EPS")]
    pub dielectric: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum KernelName {
    Coulomb,
    Yukawa,
    Dispersion,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum SurfaceName {
    Conducting,
    Sphere,
    Planar,
}

impl Physics {
    fn options(&self) -> crate::failure::Result<Options> {
        let unused = |message: &str| Err(crate::failure::Failure::Input(message.into()));
        let kernel = match (self.kernel, self.kappa) {
            (KernelName::Yukawa, Some(kappa)) => Kernel::Yukawa { kappa },
            (KernelName::Coulomb, None) => Kernel::Coulomb,
            (KernelName::Dispersion, None) => Kernel::Dispersion,
            _ => return unused("--kappa and --kernel yukawa go together"),
        };
        let surface = match (self.surface, self.dielectric) {
            (SurfaceName::Sphere, dielectric) => Surface::Sphere { dielectric: dielectric.unwrap_or(1.0) },
            (SurfaceName::Conducting, None) => Surface::Conducting,
            (SurfaceName::Planar, None) => Surface::Planar,
            _ => return unused("--dielectric needs --surface sphere; for a uniform medium, use --permittivity"),
        };
        Ok(Options::new()
            .tolerance(self.tol)
            .units(self.units)
            .permittivity(self.permittivity)
            .kernel(kernel)
            .self_term(self.self_term)
            .external_field(self.external_field.unwrap_or_default())
            .surface(surface))
    }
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
    #[arg(long, value_name = "SET")]
    pub instructions: Option<InstructionSet>,
    /// Make the forces continuous, for finite differences and minimisers.
    #[arg(long)]
    pub smooth: bool,
    /// Take out the net force that the errors leave [default: true, unless smooth or SPME with all parameters fixed].
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub conserve_momentum: Option<bool>,
    /// Trust the error estimates, and do not measure the plan.
    #[arg(long)]
    pub no_measure: bool,
    /// The most memory for the mesh or the neighbour list, in GiB [default: 8].
    #[arg(long, value_name = "GIB", value_parser = gibibytes)]
    pub memory_limit: Option<u64>,
}

impl Job {
    /// The options that say what to compute, and on what, but not how.
    pub fn untuned_options(&self) -> crate::failure::Result<Options> {
        let (options, tuning) = (self.physics.options()?, &self.tuning);
        let options = set(options.measure(!tuning.no_measure), tuning.threads, Options::threads);
        Ok(set(set(options, tuning.instructions, Options::instructions), tuning.memory_limit, Options::memory_limit))
    }

    pub fn options(&self) -> crate::failure::Result<Options> {
        let tuning = &self.tuning;
        let mut options =
            self.untuned_options()?.method(tuning.method).precision(tuning.precision).smooth(tuning.smooth);
        options = set(options, tuning.conserve_momentum, Options::conserve_momentum);
        options = set(options, tuning.cutoff, Options::cutoff);
        options = set(options, tuning.alpha, Options::alpha);
        options = set(options, tuning.bandwidth, Options::bandwidth);
        options = set(options, tuning.kcut, Options::wave_number_cutoff);
        options = set(options, tuning.mesh, Options::mesh);
        Ok(set(options, tuning.width, Options::width))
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

fn one_or_three<T: FromStr + Copy>(text: &str) -> Result<[T; 3], String> {
    match list(text)?[..] {
        [all] => Ok([all; 3]),
        [x, y, z] => Ok([x, y, z]),
        _ => Err("give one value, or three between commas".into()),
    }
}

fn vector(text: &str) -> Result<[f64; 3], String> {
    list(text)?.try_into().map_err(|_| "give three components between commas".into())
}

fn gibibytes(text: &str) -> Result<u64, String> {
    let size = text.parse().ok().filter(|size: &f64| *size > 0.0).ok_or("give a positive number")?;
    Ok((size * f64::from(1 << 30)) as u64)
}
