//! What a split adds for the whole system: the self term for Σq² and Σμ², the band limit, and the k = 0 term for Σq.

use pme_core::{Outputs, Split, Totals, Wanted};
use pme_math::linalg::{self, IDENTITY};

use super::interface::Level;
use super::sources::Sources;
use crate::scheme::MeshScheme;

pub(super) struct Corrections {
    /// For a unit Σq² and a unit Σμ².
    self_energy: [f64; 2],
    band_edge_virial: [f64; 2],
    /// The k = 0 term in bulk, or the constant that the mesh of a slab leaves out of the outer kernel.
    background: f64,
}

impl Corrections {
    pub fn new(scheme: &MeshScheme, level: Level) -> Self {
        let split = &scheme.split;
        let own = split.long(0.0).times(if level.has_pairs { -0.5 } else { 0.0 });
        let at_band_edge = |split: &Split| {
            let wave_number = split.bandwidth().unwrap_or_default() / split.cutoff();
            let virial = if scheme.is_smooth { 0.0 } else { split.band_edge_virial() };
            [virial, virial * wave_number * wave_number / 3.0]
        };
        let (inner, outer) = (at_band_edge(split), level.outer.map_or([0.0; 2], at_band_edge));
        Self {
            self_energy: [own.potential, own.field_over_r],
            band_edge_virial: [inner[0] - outer[0], inner[1] - outer[1]],
            background: match scheme.layout.region.cell.dimensions() {
                3 => split.background(),
                2 => -level.outer.map_or(0.0, Split::in_plane_potential),
                _ => 0.0,
            },
        }
    }

    /// Completes the `totals` of all ranks, and the `outputs` of the host's atoms. The pair loop sums the self term among the
    /// pairs, if the engine `has_own_pairs`.
    pub fn apply(
        &self,
        sources: &Sources,
        wanted: Wanted,
        has_own_pairs: bool,
        outputs: &mut Outputs,
        totals: &mut Totals,
    ) {
        let squares = sources.mean_squares.map(|mean| sources.count as f64 * sources.rms * sources.rms * mean);
        let of_all = |[of_charges, of_dipoles]: [f64; 2]| of_charges * squares[0] + of_dipoles * squares[1];
        totals.terms.self_energy = of_all(self.self_energy);
        totals.terms.real -= if has_own_pairs { totals.terms.self_energy } else { 0.0 };
        linalg::add_scaled(&mut totals.virial, of_all(self.band_edge_virial), &IDENTITY);
        let background = outputs.add_background(&sources.atoms, sources.net, self.background, wanted.potentials);
        totals.add_to(|terms| &mut terms.background, background);
    }
}
