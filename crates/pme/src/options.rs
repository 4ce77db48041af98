//! What the user may choose. The planner chooses whatever is left open.

use pme_core::{Atoms, Error, Feature, Features, InstructionSet, Kernel, Result, Surface, Tolerance};
use pme_direct::{Cutoffs, Ewald};

use crate::external::ExternalField;
use crate::{Method, Precision, Units};

/// The options of a [`Solver`](crate::Solver), which checks them when it is built.
///
/// Fixing α, the bandwidth, the wave number cutoff, the mesh, the width or single precision can put the tolerance out
/// of reach. The solver then uses the values as given, and its [`Plan`](crate::Plan) reports the error.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) tolerance: f64,
    pub(crate) force_error: Option<f64>,
    pub(crate) units: Units,
    pub(crate) permittivity: f64,
    pub(crate) kernel: Kernel,
    pub(crate) surface: Surface,
    pub(crate) self_term: bool,
    pub(crate) external_field: Option<ExternalField>,
    pub(crate) method: Method,
    pub(crate) precision: Precision,
    pub(crate) cutoff: Option<f64>,
    pub(crate) alpha: Option<f64>,
    pub(crate) bandwidth: Option<f64>,
    pub(crate) wave_number_cutoff: Option<f64>,
    pub(crate) mesh: Option<[usize; 3]>,
    pub(crate) width: Option<usize>,
    pub(crate) skin: Option<f64>,
    pub(crate) measure: bool,
    pub(crate) smooth: bool,
    pub(crate) conserve_momentum: Option<bool>,
    pub(crate) long_range_only: bool,
    pub(crate) host_scales_pairs: bool,
    pub(crate) threads: Option<usize>,
    pub(crate) instructions: InstructionSet,
    pub(crate) memory_limit: u64,
    /// Whether several ranks share the system.
    pub(crate) is_shared: bool,
    /// Whether one mesh has to cover all atoms.
    pub(crate) is_flat: bool,
    /// Whether each plan keeps its [`Origin`](crate::Origin).
    pub(crate) keeps_origin: bool,
    pub(crate) domains: Option<[usize; 2]>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            tolerance: Tolerance::default().get(),
            force_error: None,
            units: Units::default(),
            permittivity: 1.0,
            kernel: Kernel::Coulomb,
            surface: Surface::Conducting,
            self_term: false,
            external_field: None,
            method: Method::Auto,
            precision: Precision::Auto,
            cutoff: None,
            alpha: None,
            bandwidth: None,
            wave_number_cutoff: None,
            mesh: None,
            width: None,
            skin: None,
            measure: true,
            smooth: false,
            conserve_momentum: None,
            long_range_only: false,
            host_scales_pairs: false,
            threads: None,
            is_shared: false,
            is_flat: false,
            keeps_origin: false,
            domains: None,
            instructions: InstructionSet::default(),
            memory_limit: 8 << 30,
        }
    }
}

impl Options {
    /// A tolerance of 1e-5 in reduced units, with everything else left to the planner.
    pub fn new() -> Self {
        Self::default()
    }

    /// The relative error that results may have, from 1e-12 to 1e-2.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Bounds the rms error of the forces in the solver's units, as LAMMPS's accuracy does, whatever the charges and the
    /// forces become.
    ///
    /// Each plan then derives its own tolerance for the other results. The [tolerance](Self::tolerance) of the options
    /// only says how closely pair laws are fitted.
    pub fn force_error(self, force_error: f64) -> Self {
        Self { force_error: Some(force_error), ..self }
    }

    /// The units of inputs and results.
    pub fn units(self, units: Units) -> Self {
        Self { units, ..self }
    }

    /// The relative permittivity of the medium, which divides every result.
    pub fn permittivity(self, permittivity: f64) -> Self {
        Self { permittivity, ..self }
    }

    /// The law by which atoms interact. Dispersion has no Coulomb constant, so units do not change it.
    pub fn kernel(self, kernel: Kernel) -> Self {
        Self { kernel, ..self }
    }

    /// What surrounds a bulk system at infinity.
    pub fn surface(self, surface: Surface) -> Self {
        Self { surface, ..self }
    }

    /// Whether each Gaussian charge has an energy with itself, q²/(2σ√π). By default it has none, like a point charge.
    pub fn self_term(self, self_term: bool) -> Self {
        Self { self_term, ..self }
    }

    /// Adds a uniform field **E**, in energy over charge and length, with the energy −Σ (q**r** + **μ**)·**E**.
    ///
    /// Positions count as given, never wrapped. Neither a strain nor the permittivity changes the field.
    pub fn external_field(self, field: [f64; 3]) -> Self {
        Self { external_field: (field != [0.0; 3]).then_some(ExternalField(field)), ..self }
    }

    /// Fixes the method.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Fixes the precision of a mesh method.
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// Fixes the cutoff of the pair sum.
    pub fn cutoff(self, cutoff: f64) -> Self {
        Self { cutoff: Some(cutoff), ..self }
    }

    /// Fixes the α of the Gaussian split erf(αr)/r, for SPME or the direct sum.
    pub fn alpha(self, alpha: f64) -> Self {
        Self { alpha: Some(alpha), ..self }
    }

    /// Fixes the bandwidth c of the prolate split, from 1 to 60.
    pub fn bandwidth(self, bandwidth: f64) -> Self {
        Self { bandwidth: Some(bandwidth), ..self }
    }

    /// Fixes the largest |k| of the direct sum.
    pub fn wave_number_cutoff(self, wave_number: f64) -> Self {
        Self { wave_number_cutoff: Some(wave_number), ..self }
    }

    /// Fixes the number of mesh points along each cell vector.
    pub fn mesh(self, mesh: [usize; 3]) -> Self {
        Self { mesh: Some(mesh), ..self }
    }

    /// Fixes the width of the window, from 3 to 16. For SPME it is the order of the B-spline.
    pub fn width(self, width: usize) -> Self {
        Self { width: Some(width), ..self }
    }

    /// Fixes the skin of the neighbour list. By default it follows how fast the atoms move.
    pub fn skin(self, skin: f64) -> Self {
        Self { skin: Some(skin), ..self }
    }

    /// Whether each plan is measured against a tighter one, as it is by default. Without that, the tolerance rests on
    /// estimates for disordered charges, with a wider margin.
    pub fn measure(self, measure: bool) -> Self {
        Self { measure, ..self }
    }

    /// Makes the forces continuous and their derivatives accurate, for finite differences and minimisers. It is off by
    /// default. It takes double precision, unless single is asked for.
    pub fn smooth(self, smooth: bool) -> Self {
        Self { smooth, ..self }
    }

    /// Takes out the net force that the errors of a mesh leave, in proportion to each atom's q². The forces of an external
    /// field, and those of a surface term on a net charge, stay.
    ///
    /// The change is far below the tolerance, but it is no derivative of the energy. So it is on by default unless the plan
    /// is [smooth](Self::smooth), or is SPME with its α, cutoff, mesh and width all fixed.
    pub fn conserve_momentum(self, conserve: bool) -> Self {
        Self { conserve_momentum: Some(conserve), ..self }
    }

    /// Leaves the pairs within `cutoff` to the host, which adds s q₁q₂ u(r) for each, with the pair's scale s and the
    /// [`ShortRangeFunction`](crate::ShortRangeFunction) u. The solver returns all the rest.
    pub fn long_range_only(self, cutoff: f64) -> Self {
        Self { long_range_only: true, ..self.cutoff(cutoff) }
    }

    /// With [`Self::long_range_only`]: the host adds q₁q₂ (u(r) − (1 − s)/r) for each pair, as LAMMPS does, and so takes
    /// the whole of a scaled pair out itself. The solver then uses the scaled pairs only for planning.
    pub fn host_scales_pairs(self, host_scales_pairs: bool) -> Self {
        Self { host_scales_pairs, ..self }
    }

    /// Gives the solver this many threads of its own. By default it runs in the caller's rayon pool.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Runs on these instructions instead of the widest, for the same bits on different processors.
    pub fn instructions(self, instructions: InstructionSet) -> Self {
        Self { instructions, ..self }
    }

    /// The most bytes that the mesh, or the neighbour list, may take. The default is 8 GiB.
    pub fn memory_limit(self, bytes: u64) -> Self {
        Self { memory_limit: bytes, ..self }
    }

    /// Over MPI: the number of domains along the first two vectors of the mesh, instead of those with the least halo.
    pub fn domains(self, counts: [usize; 2]) -> Self {
        Self { domains: Some(counts), ..self }
    }

    pub(crate) fn coulomb_constant(&self) -> f64 {
        (if self.kernel == Kernel::Dispersion { 1.0 } else { self.units.coulomb_constant() }) / self.permittivity
    }

    pub(crate) fn conserves_momentum(&self) -> bool {
        let is_textbook =
            self.method != Method::Prolate && self.alpha.and(self.cutoff).and(self.mesh).and(self.width).is_some();
        self.conserve_momentum.unwrap_or(!self.smooth && !is_textbook)
    }

    pub(crate) fn features(&self) -> Features {
        Features::of_physics(self.kernel, self.surface)
            | Features::of(&[
                (Feature::ExternalField, self.external_field.is_some()),
                (Feature::ForceError, self.force_error.is_some()),
                (Feature::Bandwidth, self.bandwidth.is_some()),
                (Feature::LongRangeOnly, self.long_range_only),
                (Feature::Ranks, self.is_shared),
            ])
    }

    /// Fails unless the options are valid, and go with these `atoms` and this `function`.
    pub(crate) fn check_for(&self, function: Feature, atoms: &Atoms) -> Result<()> {
        self.check()?;
        // These give the host no short-range function to complete them with.
        let has_no_split =
            matches!(function, Feature::InteractionMatrix | Feature::PairFunction | Feature::PlanarAverage);
        if self.long_range_only && has_no_split {
            return Err(Error::invalid("long_range_only", format!("{} has no long-range part", function.name())));
        }
        (self.features() | Features::of_atoms(atoms) | function).check()
    }

    /// A direct sum with the physics of these options.
    pub(crate) fn ewald(&self, cutoffs: Cutoffs) -> Ewald {
        let ewald = Ewald::new(cutoffs).with_kernel(self.kernel).with_surface(self.surface);
        ewald.with_instructions(self.instructions)
    }

    /// The same sum on the same machine, with none of the choices of how to compute it, and without the external field.
    pub(crate) fn unbound(&self) -> Self {
        let Self {
            tolerance,
            units,
            permittivity,
            kernel,
            surface,
            self_term,
            instructions,
            memory_limit,
            is_shared,
            conserve_momentum,
            ..
        } = *self;
        Self {
            tolerance,
            units,
            permittivity,
            kernel,
            surface,
            self_term,
            instructions,
            memory_limit,
            is_shared,
            conserve_momentum,
            ..Self::new()
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        Tolerance::new(self.tolerance)?;
        let positive = [
            ("permittivity", Some(self.permittivity)),
            ("force error", self.force_error),
            ("cutoff", self.cutoff),
            ("alpha", self.alpha),
            ("wave number cutoff", self.wave_number_cutoff),
        ];
        for (name, value) in positive.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            Error::check_positive(name, value)?;
            Error::check_limit(format_args!("the {name} or its inverse"), value.max(1.0 / value), 1e30)?;
        }
        self.bandwidth.map(|bandwidth| pme_core::Split::prolate(bandwidth, 1.0)).transpose()?;
        self.width.map(pme_spread::Window::b_spline).transpose()?;
        self.skin.map(pme_realspace::NeighbourList::<f32>::new).transpose()?;
        self.external_field.map(ExternalField::check).transpose()?;
        self.kernel.check().and(self.surface.check())?;
        if self.mesh.is_some_and(|mesh| mesh.contains(&0)) {
            return Err(Error::invalid("mesh", "each side needs at least one point"));
        }
        if self.host_scales_pairs && !self.long_range_only {
            return Err(Error::unsupported("host_scales_pairs without long_range_only"));
        }
        self.features().check()?;
        if self.methods().next().is_none() {
            let conflicts = self.constraints().map(|(what, methods)| {
                format!("{what} needs {}", methods.iter().map(|method| method.name()).collect::<Vec<_>>().join(" or "))
            });
            return Err(Error::unsupported(format!(
                "no method fits these options: {}",
                conflicts.collect::<Vec<_>>().join("; ")
            )));
        }
        Ok(())
    }

    /// The methods that fit what has been fixed.
    pub(crate) fn methods(&self) -> impl Iterator<Item = Method> {
        let fits = |method: &Method| self.constraints().all(|(_, methods)| methods.contains(method));
        [Method::Direct, Method::Prolate, Method::Spme].into_iter().filter(fits)
    }

    fn constraints(&self) -> impl Iterator<Item = (&'static str, &[Method])> {
        const MESH: &[Method] = &[Method::Spme, Method::Prolate];
        let splits_by_alpha_anyway = self.kernel != Kernel::Coulomb && self.method == Method::Prolate;
        let constraints = [
            (self.method != Method::Auto, "the chosen method", std::slice::from_ref(&self.method)),
            (self.alpha.is_some() && !splits_by_alpha_anyway, "alpha", &[Method::Spme, Method::Direct]),
            (self.bandwidth.is_some(), "a bandwidth", &[Method::Prolate]),
            (self.wave_number_cutoff.is_some(), "a wave number cutoff", &[Method::Direct]),
            (self.mesh.is_some(), "a mesh", MESH),
            (self.width.is_some(), "a width", MESH),
            (self.precision == Precision::Single, "single precision", MESH),
            (self.long_range_only, "the long-range part alone", MESH),
            (self.is_shared, "MPI", MESH),
        ];
        constraints.into_iter().filter(|constraint| constraint.0).map(|(_, what, methods)| (what, methods))
    }

    /// Whether the planner may nest meshes.
    pub(crate) fn allows_levels(&self) -> bool {
        self.is_free() && self.method != Method::Direct && !self.is_shared && !self.is_flat
    }

    /// Whether the planner chooses every length.
    pub(crate) fn is_free(&self) -> bool {
        self.promises_tolerance() && self.cutoff.is_none()
    }

    /// Whether the planner is free enough to answer for the tolerance.
    pub(crate) fn promises_tolerance(&self) -> bool {
        let fixed = self.alpha.or(self.bandwidth).or(self.wave_number_cutoff).is_some()
            || self.mesh.is_some()
            || self.width.is_some();
        !fixed && self.precision != Precision::Single
    }
}

/// What the terms of other crates and Python's solver need.
#[doc(hidden)]
impl Options {
    /// The tolerance, the precision, whether results are smooth, and the instructions.
    pub fn for_pairs(&self) -> (f64, Precision, bool, InstructionSet) {
        (self.tolerance, self.precision, self.smooth, self.instructions)
    }

    pub fn absolute_force_error(&self) -> Option<f64> {
        self.force_error
    }

    pub fn keeping_origins(self) -> Self {
        Self { keeps_origin: true, ..self }
    }
}
