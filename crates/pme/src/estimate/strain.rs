//! How the estimated error of a scheme changes with the cell.

use pme_core::{Cell, WindowShape};
use pme_reciprocal::ErrorModel;

use super::statistics::Statistics;
use crate::scheme::{Layout, Scheme};

#[derive(Debug)]
pub(crate) struct StrainResponse {
    mesh: Option<(ErrorModel, Layout)>,
    /// Of a nested scheme: its error goes at most as this power of the stretch of its meshes.
    steepest: Option<i32>,
    /// The atoms that the cell would hold at the density around them.
    atoms: f64,
    planned: (Cell, f64),
}

impl StrainResponse {
    pub fn new(scheme: &Scheme, statistics: &Statistics) -> Self {
        let (packing, structure_factor) = (&statistics.packing, |k| statistics.structure_factor(k));
        let mesh = scheme
            .mesh()
            .filter(|_| scheme.parts().is_empty())
            .map(|mesh| (ErrorModel::with_structure(&mesh.split, &mesh.window, structure_factor), mesh.layout));
        let atoms = packing.charge_density(packing.finite(scheme.cutoff())) * packing.cell.volume();
        let steepest = scheme.mesh().filter(|_| mesh.is_none()).map(|mesh| mesh.window.width() as i32 + 1);
        let response = Self { mesh, steepest, atoms, planned: (packing.cell, 1.0) };
        Self { planned: (packing.cell, response.error_in(&packing.cell)), ..response }
    }

    /// The error in `cell` over that in the planned one.
    pub fn growth(&self, cell: &Cell) -> f64 {
        if *cell == self.planned.0 {
            return 1.0;
        }
        let stretched = self.steepest.map_or(1.0, |power| cell.stretch_from(&self.planned.0)[1].max(1.0).powi(power));
        stretched * self.error_in(cell) / self.planned.1
    }

    fn error_in(&self, cell: &Cell) -> f64 {
        let density = self.atoms / cell.volume();
        match &self.mesh {
            Some((model, layout)) => {
                model.force_error(&layout.region.following(cell).cell, layout.counts, density, 1.0).total()
            }
            None => density.sqrt(),
        }
    }
}
