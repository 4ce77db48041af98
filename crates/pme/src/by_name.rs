//! Options and plans by name, for other languages and for input scripts. Later releases only add names.

use pme_core::{Error, InstructionSet, Kernel, Result, Surface};

use crate::{Options, Plan};

/// The value of an option or of an entry of a plan.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// A real number, a count, or 0 or 1 for a switch.
    Number(f64),
    /// The name of a choice.
    Text(&'a str),
    /// One count for each cell vector.
    Counts([usize; 3]),
    /// Three Cartesian components.
    Vector([f64; 3]),
}

impl Options {
    /// Sets the option whose method has this `name`. Only `domains` has none.
    ///
    /// There are two more names: `kappa` selects the Yukawa kernel, and `dielectric` the spherical surface.
    pub fn with(self, name: &str, value: Value) -> Result<Self> {
        let refusal = |needed: &str| Error::invalid("option", format!("{name} needs {needed}, not {value:?}"));
        let number = || if let Value::Number(number) = value { Ok(number) } else { Err(refusal("a number")) };
        let text =
            || if let Value::Text(text) = value { Ok(text.to_ascii_lowercase()) } else { Err(refusal("a name")) };
        let count = || {
            number().and_then(|x| {
                if x >= 0.0 && x.fract() == 0.0 { Ok(x as usize) } else { Err(refusal("a whole number")) }
            })
        };
        Ok(match name {
            "tolerance" => self.tolerance(number()?),
            "force_error" => self.force_error(number()?),
            "units" => self.units(text()?.parse()?),
            "permittivity" => self.permittivity(number()?),
            "kernel" => match (text()?.as_str(), self.kernel) {
                ("coulomb", _) => self.kernel(Kernel::Coulomb),
                ("dispersion", _) => self.kernel(Kernel::Dispersion),
                ("yukawa", Kernel::Yukawa { .. }) => self,
                // The check of the options reports it, unless kappa follows.
                ("yukawa", _) => self.kernel(Kernel::Yukawa { kappa: 0.0 }),
                _ => return Err(refusal("coulomb, yukawa or dispersion")),
            },
            "kappa" => self.kernel(Kernel::Yukawa { kappa: number()? }),
            "surface" => match (text()?.as_str(), self.surface) {
                ("conducting", _) => self.surface(Surface::Conducting),
                ("planar", _) => self.surface(Surface::Planar),
                ("sphere", Surface::Sphere { .. }) => self,
                ("sphere", _) => self.surface(Surface::Sphere { dielectric: 1.0 }),
                _ => return Err(refusal("conducting, sphere or planar")),
            },
            "dielectric" => self.surface(Surface::Sphere { dielectric: number()? }),
            "self_term" => self.self_term(number()? != 0.0),
            "external_field" => match value {
                Value::Vector(field) => self.external_field(field),
                Value::Counts(field) => self.external_field(field.map(|component| component as f64)),
                _ => return Err(refusal("three numbers")),
            },
            "method" => self.method(text()?.parse()?),
            "precision" => self.precision(text()?.parse()?),
            "cutoff" => self.cutoff(number()?),
            "alpha" => self.alpha(number()?),
            "bandwidth" => self.bandwidth(number()?),
            "wave_number_cutoff" => self.wave_number_cutoff(number()?),
            "mesh" => self.mesh(if let Value::Counts(counts) = value { counts } else { [count()?; 3] }),
            "width" => self.width(count()?),
            "skin" => self.skin(number()?),
            "measure" => self.measure(number()? != 0.0),
            "smooth" => self.smooth(number()? != 0.0),
            "conserve_momentum" => self.conserve_momentum(number()? != 0.0),
            "long_range_only" => self.long_range_only(number()?),
            "host_scales_pairs" => self.host_scales_pairs(number()? != 0.0),
            "threads" => self.threads(count()?),
            "instructions" => self.instructions(text()?.parse::<InstructionSet>()?),
            "memory_limit" => self.memory_limit(number()? as u64),
            _ => return Err(Error::invalid("option", format!("there is none named {name:?}"))),
        })
    }
}

impl Plan {
    /// The parameters, errors and scales by name. Those that this plan lacks have no value.
    pub fn entries(&self) -> impl Iterator<Item = (&'static str, Option<Value<'static>>)> + use<> {
        let (parameters, errors, number) = (self.parameters, self.measured_errors, |x: f64| Some(Value::Number(x)));
        [
            ("method", Some(Value::Text(parameters.method.name()))),
            ("precision", Some(Value::Text(parameters.precision.name()))),
            ("instructions", Some(Value::Text(self.instructions.name()))),
            ("cutoff", number(parameters.cutoff)),
            ("alpha", parameters.alpha.and_then(number)),
            ("bandwidth", parameters.bandwidth.and_then(number)),
            ("wave_number_cutoff", parameters.wave_number_cutoff.and_then(number)),
            ("mesh", parameters.mesh.map(Value::Counts)),
            ("width", parameters.width.and_then(|width| number(width as f64))),
            ("tolerance", number(self.tolerance)),
            ("keeps_tolerance", number(self.keeps_tolerance().into())),
            ("expected_error", number(self.expected_error)),
            ("measured_force_error", errors.and_then(|errors| number(errors.forces))),
            ("measured_potential_error", errors.and_then(|errors| number(errors.potentials))),
            ("measured_energy_error", errors.and_then(|errors| number(errors.energy))),
            ("measured_virial_error", errors.and_then(|errors| number(errors.virial))),
            ("spacing", number(self.spacing)),
            ("force_scale", number(self.scales.force)),
            ("revision", number(self.revision as f64)),
            ("smooth", number(self.smooth.into())),
            ("frozen", number(self.frozen.into())),
            ("levels", parameters.levels.and_then(|levels| number(levels as f64))),
        ]
        .into_iter()
    }
}
