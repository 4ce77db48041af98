//! The cheapest schemes of all methods for a target error.

use pme_core::{Error, JUMP_PER_ERROR, Kernel, Result};
use pme_direct::{Cutoffs, Estimator, Given};

use super::magnitudes::FORCE_FLOOR;
use super::mesh_search::MeshSearch;
use super::statistics::Statistics;
use super::target::Target;
use crate::scheme::{Algorithm, Scheme, first_mesh_call_cost};
use crate::{Method, Options};

/// No mesh step is faster than this many nanoseconds, so a direct sum that is needs no rival.
const FASTEST_MESH_STEP: f64 = 8e3;
/// A fixed cutoff may fall this far short of what Gaussian charges ask for, which has a margin of its own.
const LEAST_CLOUD_CUTOFF: f64 = 0.9;
/// A smooth direct sum is cut off where its jumps do not matter. One term is about a fifth of the rms error of all.
const SMOOTH_TRUNCATION: f64 = 5.0 * JUMP_PER_ERROR;
/// Bounds say nothing of rounding, which only a measurement shows below this tolerance.
const LEAST_STRICT_TOLERANCE: f64 = 1e-10;

/// The best scheme of each method and width, cheapest first. Those that meet `target` come before any that do not.
/// `cloud_width` is that of the widest pair of Gaussian charges.
pub(crate) fn rank_schemes(
    statistics: &Statistics,
    cloud_width: f64,
    options: &Options,
    target: Target,
) -> Result<Vec<Scheme>> {
    let (mut schemes, mut refusal) = (Vec::<Scheme>::new(), None);
    let density = |radius: f64| statistics.packing.charge_density(radius);
    let estimator =
        Estimator { cloud_width, ..statistics.estimator(options.kernel, &density, [target.force, target.energy]) };
    let cloud_cutoff = estimator.cloud_cutoff();
    if options.cutoff.is_some_and(|cutoff| cutoff < LEAST_CLOUD_CUTOFF * cloud_cutoff) && options.promises_tolerance() {
        let reason = format!("the widest Gaussian charges need a cutoff of {cloud_cutoff:.3}");
        return Err(Error::tolerance_not_met(options.tolerance, reason));
    }
    let force_error = if options.smooth { SMOOTH_TRUNCATION * target.force } else { target.force };
    let truncating = Estimator { force_error, ..estimator };
    let misses = |scheme: &Scheme| (scheme.error / target.met()).max(1.0);
    let meets_on_a_mesh = |scheme: &Scheme| !scheme.is_direct() && misses(scheme) == 1.0;
    for method in options.methods() {
        let meeting = schemes.iter().filter(|scheme| misses(scheme) == 1.0);
        let rival = meeting.map(|scheme| scheme.cost).fold(f64::INFINITY, f64::min);
        if method == Method::Direct {
            schemes.push(direct_sum(&truncating, options));
        } else if target.is_hasty(statistics.packing.atoms) && schemes.iter().any(meets_on_a_mesh) {
            // The methods come with the likelier winner first.
            break;
        } else if rival > FASTEST_MESH_STEP {
            let least_cutoff = if options.smooth { truncating.cloud_cutoff() } else { cloud_cutoff };
            match MeshSearch::new(estimator, statistics, options, method, target, least_cutoff).run(rival) {
                Ok(found) => schemes.extend(found),
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
    }
    schemes.sort_by(|a, b| misses(a).total_cmp(&misses(b)).then(a.cost.total_cmp(&b.cost)));
    let nothing_fits =
        || Error::tolerance_not_met(options.tolerance, "no mesh and cutoff within the memory limit reach it");
    if schemes.is_empty() { Err(refusal.unwrap_or_else(nothing_fits)) } else { Ok(schemes) }
}

fn direct_sum(estimator: &Estimator, options: &Options) -> Scheme {
    let given = Given { alpha: options.alpha, real: options.cutoff, wave_number: options.wave_number_cutoff };
    direct_scheme(estimator, estimator.cutoffs(given))
}

/// A direct sum whose errors are sure to stay within `part` of the tolerance, unless the options or the kernel rule
/// that out, or a mesh would be planned, measured and run sooner.
pub(crate) fn strict_sum(statistics: &Statistics, cloud_width: f64, options: &Options, part: f64) -> Option<Scheme> {
    let is_free = options.promises_tolerance() && options.cutoff.is_none();
    let has_bounds =
        options.kernel != Kernel::Dispersion && cloud_width == 0.0 && options.tolerance >= LEAST_STRICT_TOLERANCE;
    if !(is_free && has_bounds && options.methods().any(|method| method == Method::Direct)) {
        return None;
    }
    let allowed = part * options.tolerance * if options.smooth { SMOOTH_TRUNCATION } else { 1.0 };
    let errors = [allowed * FORCE_FLOOR * statistics.unit_force(), allowed * statistics.unit_energy()];
    let density = |radius: f64| statistics.packing.density(radius);
    let estimator = statistics.estimator(options.kernel, &density, errors);
    let scheme = direct_scheme(&estimator, estimator.strict_cutoffs());
    (scheme.cost < first_mesh_call_cost(statistics.packing.atoms, &statistics.packing.cell)).then_some(scheme)
}

fn direct_scheme(estimator: &Estimator, cutoffs: Cutoffs) -> Scheme {
    let (cost, error) = (estimator.cost(&cutoffs), estimator.force_error(&cutoffs));
    Scheme { algorithm: Algorithm::Direct(cutoffs), cost, error, bytes: 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Precision;

    fn best(side: usize, options: &Options, force: f64) -> Scheme {
        let infinity = f64::INFINITY;
        let (split_force, rounding, coherence, open_growth) = (infinity, infinity, 0.0, 1.0);
        let target =
            Target { force, energy: force, split_force, rounding, coherence, open_growth, is_single_use: false };
        let schemes = rank_schemes(&Statistics::example(side, 1.0), 0.0, options, target).unwrap();
        assert!(
            schemes.iter().all(|scheme| scheme.error <= target.met()) && schemes.is_sorted_by_key(|scheme| scheme.cost)
        );
        schemes[0].clone()
    }

    #[test]
    fn few_atoms_get_the_direct_sum_and_many_a_mesh() {
        assert!(best(1, &Options::new(), 1e-5).is_direct() && !best(12, &Options::new(), 1e-5).is_direct());
    }

    #[test]
    fn a_tighter_target_costs_more_and_ends_in_double_precision() {
        let schemes = [1e-3, 1e-6, 1e-10].map(|force| best(12, &Options::new(), force));
        assert!(schemes[0].cost < schemes[1].cost && schemes[1].cost < schemes[2].cost);
        assert!(schemes[0].is_single() && !schemes[2].is_single());
    }

    #[test]
    fn a_smooth_scheme_has_double_precision_unless_single_is_asked_for() {
        let is_single = |precision| best(12, &Options::new().smooth(true).precision(precision), 1e-3).is_single();
        assert!(!is_single(Precision::Auto) && is_single(Precision::Single));
    }
}
