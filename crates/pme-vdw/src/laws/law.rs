//! One law, as the user gives it.

use std::fmt;
use std::sync::Arc;

use pme_core::{Error, Result};

use super::spline::Spline;

/// The energy U(r) of a pair and its force −U′(r), in the units of the solver's positions and energy.
///
/// The parameters of a law are checked when it is added to a solver.
#[derive(Clone)]
#[must_use]
pub struct Law(Result<Form, String>);

/// Writes the energies and the forces at some distances.
type Batched = dyn Fn(&[f64], &mut [f64], &mut [f64]) + Send + Sync;

#[derive(Clone)]
pub(super) enum Form {
    /// a exp((shift − r)/ρ) + Σ c (length/r)ⁿ, with c and n for each power.
    Analytic {
        a: f64,
        rho: f64,
        shift: f64,
        length: f64,
        powers: [[f64; 2]; 2],
    },
    Morse {
        depth: f64,
        a: f64,
        minimum: f64,
    },
    Table(Arc<Spline>),
    Function(Arc<Batched>),
    Varying(Arc<Batched>),
}

impl Law {
    /// 4ε ((σ/r)¹² − (σ/r)⁶)
    pub fn lennard_jones(sigma: f64, epsilon: f64) -> Self {
        Self::mie(sigma, epsilon, 12.0, 6.0)
    }

    /// Cε ((σ/r)ⁿ − (σ/r)ᵐ) with n > m > 0. C = n/(n − m) · (n/m)^(m/(n − m)) makes ε the depth of the well.
    pub fn mie(sigma: f64, epsilon: f64, n: f64, m: f64) -> Self {
        let c = if sigma > 0.0 { epsilon * n / (n - m) * (n / m).powf(m / (n - m)) } else { 0.0 };
        let form = Form::Analytic { a: 0.0, rho: 1.0, shift: 0.0, length: sigma, powers: [[c, n], [-c, m]] };
        Self::checked(form, &[sigma, epsilon, n, m], sigma >= 0.0 && n > m && m > 0.0, "sigma ≥ 0 and n > m > 0")
    }

    /// A exp(−r/ρ) − C/r⁶
    pub fn buckingham(a: f64, rho: f64, c: f64) -> Self {
        Self::born_mayer_huggins(a, rho, 0.0, c, 0.0)
    }

    /// A exp((σ − r)/ρ) − C/r⁶ − D/r⁸
    pub fn born_mayer_huggins(a: f64, rho: f64, sigma: f64, c: f64, d: f64) -> Self {
        let form = Form::Analytic { a, rho, shift: sigma, length: 1.0, powers: [[-c, 6.0], [-d, 8.0]] };
        Self::checked(form, &[a, rho, sigma, c, d], rho > 0.0 || a == 0.0, "rho > 0")
    }

    /// D (e² − 2e) with e = exp(a (r₀ − r)), which has its minimum of −D at r₀.
    pub fn morse(depth: f64, a: f64, minimum: f64) -> Self {
        Self::checked(Form::Morse { depth, a, minimum }, &[depth, a, minimum], a > 0.0, "a > 0")
    }

    /// The cubic spline through `energies` at ascending `distances`, with the given `forces` as its slopes if there are any.
    ///
    /// The table has to reach the cutoff. A pair that is closer than its first distance is an error.
    pub fn table(distances: &[f64], energies: &[f64], forces: Option<&[f64]>) -> Self {
        Self(Spline::new(distances, energies, forces).map(|spline| Form::Table(Arc::new(spline))))
    }

    /// A `function` from a distance to the energy and the force. It may be NaN or infinite in a core that no pair enters.
    ///
    /// The solver keeps it, and calls it for its fits and for single pairs, from one thread at a time. Its values must
    /// not change. The fit samples it at least every 0.4% of r, and may miss a narrower feature.
    pub fn function(function: impl Fn(f64) -> (f64, f64) + Send + Sync + 'static) -> Self {
        Self::batched(one_by_one(function), false)
    }

    /// A [function](Self::function) whose values may change between steps, as with the λ of a solute's soft core.
    ///
    /// A varying law is never fitted, but called for each of its pairs, at about twenty times the cost.
    pub fn varying(function: impl Fn(f64) -> (f64, f64) + Send + Sync + 'static) -> Self {
        Self::batched(one_by_one(function), true)
    }

    /// For other languages, whose functions take many distances in one call, and write the energies and the forces.
    #[doc(hidden)]
    pub fn batched(
        function: impl Fn(&[f64], &mut [f64], &mut [f64]) + Send + Sync + 'static,
        is_varying: bool,
    ) -> Self {
        Self(Ok(if is_varying { Form::Varying(Arc::new(function)) } else { Form::Function(Arc::new(function)) }))
    }

    /// For other languages.
    #[doc(hidden)]
    pub fn from_name(name: &str, parameters: &[f64]) -> Result<Self> {
        const NAMES: &str = "lennard-jones (sigma, epsilon), mie (sigma, epsilon, n, m), buckingham (A, rho, C), \
            born-mayer-huggins (A, rho, sigma, C, D), morse (D, a, r0)";
        Ok(match (name.to_ascii_lowercase().as_str(), parameters) {
            ("lennard-jones", &[sigma, epsilon]) => Self::lennard_jones(sigma, epsilon),
            ("mie", &[sigma, epsilon, n, m]) => Self::mie(sigma, epsilon, n, m),
            ("buckingham", &[a, rho, c]) => Self::buckingham(a, rho, c),
            ("born-mayer-huggins", &[a, rho, sigma, c, d]) => Self::born_mayer_huggins(a, rho, sigma, c, d),
            ("morse", &[depth, a, minimum]) => Self::morse(depth, a, minimum),
            _ => {
                let reason = format!("{name:?} with {} parameters is not one of {NAMES}", parameters.len());
                return Err(Error::invalid("pair law", reason));
            }
        })
    }

    fn checked(form: Form, parameters: &[f64], is_met: bool, condition: &str) -> Self {
        let is_valid = is_met && parameters.iter().all(|parameter| parameter.is_finite());
        let reason = || format!("has the parameters {parameters:?}, but needs finite ones with {condition}");
        Self(is_valid.then_some(form).ok_or_else(reason))
    }

    /// The law, or what is wrong with it.
    pub(super) fn form(&self) -> Result<&Form, &str> {
        self.0.as_ref().map_err(String::as_str)
    }
}

fn one_by_one(law: impl Fn(f64) -> (f64, f64)) -> impl Fn(&[f64], &mut [f64], &mut [f64]) {
    move |distances, energies, forces| {
        distances.iter().enumerate().for_each(|(index, &r)| (energies[index], forces[index]) = law(r));
    }
}

impl fmt::Debug for Law {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Law").finish_non_exhaustive()
    }
}

impl Form {
    /// The energy and the force.
    pub fn at(&self, r: f64) -> (f64, f64) {
        match *self {
            Self::Analytic { a, rho, shift, length, powers } => {
                let wall = (a != 0.0).then(|| a * ((shift - r) / rho).exp());
                let powers = powers.into_iter().filter(|power| power[0] != 0.0);
                powers.fold(wall.map_or((0.0, 0.0), |wall| (wall, wall / rho)), |(energy, force), [c, n]| {
                    let term = c * (length / r).powf(n);
                    (energy + term, force + n * term / r)
                })
            }
            Self::Morse { depth, a, minimum } => {
                let e = (a * (minimum - r)).exp();
                (depth * e * (e - 2.0), 2.0 * depth * a * e * (e - 1.0))
            }
            Self::Table(ref spline) => spline.at(r),
            Self::Function(ref function) | Self::Varying(ref function) => {
                let (mut energy, mut force) = ([0.0], [0.0]);
                function(&[r], &mut energy, &mut force);
                (energy[0], force[0])
            }
        }
    }

    pub fn at_all(&self, distances: &[f64], energies: &mut [f64], forces: &mut [f64]) {
        match self {
            Self::Function(function) | Self::Varying(function) => function(distances, energies, forces),
            _ => one_by_one(|r| self.at(r))(distances, energies, forces),
        }
    }

    /// Whether it is known to be zero at every distance.
    pub fn is_zero(&self) -> bool {
        match *self {
            Self::Analytic { a, powers, .. } => a == 0.0 && powers.iter().all(|power| power[0] == 0.0),
            Self::Morse { depth, .. } => depth == 0.0,
            _ => false,
        }
    }

    pub fn is_varying(&self) -> bool {
        matches!(self, Self::Varying(_))
    }
}
