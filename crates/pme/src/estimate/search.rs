//! The cheapest schemes of all methods for a target error.

use pme_core::{Error, JUMP_PER_ERROR, Kernel, Result};
use pme_direct::{Cutoffs, Estimator, Given};

use super::magnitudes::FORCE_FLOOR;
use super::mesh_model::{MeshModel, Pairs};
use super::order::coherence_margin;
use super::partition::MAX_PATCH_CUTOFF;
use super::statistics::{Nest, Part, Statistics};
use super::target::{POTENTIAL_PER_FIELD_ERROR, Target};
use crate::scheme::{Algorithm, NestedScheme, PatchContents, PatchCost, Scheme, first_mesh_call_cost, outside_cost};
use crate::{Method, Options, Precision};

/// No mesh step is faster than this many nanoseconds, so a direct sum that is needs no rival.
const FASTEST_MESH_STEP: f64 = 8e3;
/// A fixed cutoff may fall this far short of what Gaussian charges ask for, which has a margin of its own.
const LEAST_CLOUD_CUTOFF: f64 = 0.9;
/// A smooth direct sum is cut off where its jumps do not matter. One term is about a fifth of the rms error of all.
const SMOOTH_TRUNCATION: f64 = 5.0 * JUMP_PER_ERROR;
/// The part of the error that the coarse level around patches takes. Its mesh is small, so precision costs it little.
const COARSE_SHARE: f64 = 0.25;
/// Relative to its own forces. The estimates were not compared with measurements beyond this.
const LOOSEST_COARSE: f64 = 3e-3;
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
    let (errors, has_equal_clouds) = ([target.force, target.energy], statistics.has_equal_clouds);
    let estimator =
        Estimator { cloud_width, has_equal_clouds, ..statistics.estimator(options.kernel, &density, errors) };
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
        let rival = cheapest_within(&schemes, target);
        if method == Method::Direct {
            schemes.extend(target.within.is_none().then(|| direct_sum(&truncating, options)));
        } else if target.is_hasty(statistics.packing.atoms) && schemes.iter().any(meets_on_a_mesh) {
            // The methods come with the likelier winner first.
            break;
        } else if rival > FASTEST_MESH_STEP {
            let least_cutoff = if options.smooth { truncating.cloud_cutoff() } else { cloud_cutoff };
            match MeshModel::new(estimator, statistics, options, method, target, least_cutoff).search(rival) {
                Ok(found) => schemes.extend(found),
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
    }
    if let Some(method) =
        options.methods().find(|&method| method != Method::Direct).filter(|_| has_equal_clouds && options.is_free())
    {
        let (matched, rival) = (options.clone().alpha(1.0 / cloud_width), cheapest_within(&schemes, target));
        let model = MeshModel::new(estimator, statistics, &matched, method, target, 0.0).with_pairs(Pairs::Nothing);
        schemes.extend(model.search(rival).unwrap_or_default());
    }
    if let Some(nest) =
        statistics.nest.as_ref().filter(|nest| nest.cutoff > 2.0 * cloud_cutoff && options.allows_levels())
    {
        schemes.extend(nested(nest, estimator, statistics, options, target));
    }
    schemes.sort_by(|a, b| misses(a).total_cmp(&misses(b)).then(a.cost.total_cmp(&b.cost)));
    let nothing_fits =
        || Error::tolerance_not_met(options.tolerance, "no mesh and cutoff within the memory limit reach it");
    if schemes.is_empty() { Err(refusal.unwrap_or_else(nothing_fits)) } else { Ok(schemes) }
}

/// The least cost of those `schemes` that meet the `target`.
fn cheapest_within(schemes: &[Scheme], target: Target) -> f64 {
    schemes.iter().filter(|scheme| scheme.error <= target.met()).map(|scheme| scheme.cost).fold(f64::INFINITY, f64::min)
}

/// A coarse level around the patches of a `nest`, with the best scheme for each of them, unless any has none.
fn nested(
    nest: &Nest,
    estimator: Estimator,
    statistics: &Statistics,
    options: &Options,
    target: Target,
) -> Option<Scheme> {
    let (cutoff, all) = (nest.cutoff, statistics.packing.atoms as f64);
    let method = options.methods().find(|&method| method != Method::Direct)?;
    let (own, coarse_options) =
        (coarse_target(nest, statistics, target), options.clone().cutoff(cutoff).precision(Precision::Double));
    let estimator = Estimator { force_error: own.force, energy_error: own.energy, ..estimator };
    let model = MeshModel::new(estimator, statistics, &coarse_options, method, own, 0.0).with_pairs(Pairs::SplitAgain);
    let found = model.search(f64::INFINITY).ok()?.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost))?;
    let Scheme { algorithm: Algorithm::Mesh(coarse), mut cost, error, mut bytes } = found else { return None };
    // An error in the potentials that misses its target counts as one in the forces.
    let (mut variance, mut parts, mut contents) =
        ((error * COARSE_SHARE * target.force / own.force).powi(2), Vec::new(), Vec::new());
    for Part { statistics, charge } in &nest.parts {
        // Fields go as the rms charge of a patch, and forces as its square.
        let (weight, packing) = (charge.powi(2).max(1.0), &statistics.packing);
        let within = Some(MAX_PATCH_CUTOFF * cutoff);
        let own = Target { within, ..target.times((1.0 - COARSE_SHARE.powi(2)).sqrt() / weight) };
        let part = rank_schemes(statistics, estimator.cloud_width, options, own).ok()?.swap_remove(0);
        let split =
            if let Algorithm::Nested(nested) = &part.algorithm { &nested.coarse.split } else { &part.mesh()?.split };
        if split.band_limit(1e-6) < coarse.split.band_limit(1e-6) {
            return None;
        }
        variance += packing.atoms as f64 / all * (weight * part.error).powi(2);
        cost += part.cost + PatchCost::PER_COPY * packing.atoms as f64;
        bytes += part.bytes;
        let bounds = packing.open_bounds.map(|[low, high]| [low - 0.4 * packing.spacing, high + 0.4 * packing.spacing]);
        contents.push(PatchContents { bounds, spacing: packing.spacing });
        parts.push(part);
    }
    let main = (0..parts.len()).max_by_key(|&part| nest.parts[part].statistics.packing.atoms)?;
    let (patches, spacing) = (nest.patches.clone(), statistics.packing.spacing);
    let algorithm =
        Algorithm::Nested(Box::new(NestedScheme { coarse: *coarse, patches, parts, contents, main, spacing }));
    Some(Scheme { algorithm, cost: cost + outside_cost(nest.outside_work), error: variance.sqrt(), bytes })
}

/// At a long cutoff, the potentials bind and not the forces. Charges of one sign add up their errors, but also their
/// results, so those need no more than a relative precision.
fn coarse_target(nest: &Nest, statistics: &Statistics, target: Target) -> Target {
    let neighbours = 1.0 + statistics.packing.charge_density(nest.cutoff) * nest.cutoff.powi(3);
    let imbalance = nest.parts.iter().map(|part| part.statistics.imbalance).fold(statistics.imbalance, f64::max);
    let absolute = target.force.min(target.energy / (POTENTIAL_PER_FIELD_ERROR * nest.cutoff));
    let size = neighbours.sqrt() / nest.cutoff.powi(statistics.power + 1);
    let force = (absolute / (1.0 + imbalance * neighbours).sqrt()).max(target.relative * size).min(absolute);
    let force = (COARSE_SHARE * force).min(LOOSEST_COARSE * size);
    Target { force, energy: COARSE_SHARE * target.energy, rounding: f64::INFINITY, within: None, ..target }
}

fn direct_sum(estimator: &Estimator, options: &Options) -> Scheme {
    let given = Given { alpha: options.alpha, real: options.cutoff, wave_number: options.wave_number_cutoff };
    direct_scheme(estimator, estimator.cutoffs(given))
}

/// A direct sum that needs no measurement, unless the options, the kernel or dipoles rule that out, or a mesh would be
/// planned, measured and run sooner. Its errors are sure to stay within `part` of the tolerance. If the options ask
/// for no measurement anyway, they are only estimated to, with the margin of a crystal.
pub(crate) fn strict_sum(statistics: &Statistics, cloud_width: f64, options: &Options, part: f64) -> Option<Scheme> {
    let has_bounds = options.kernel != Kernel::Dispersion
        && statistics.polarity == 0.0
        && options.tolerance >= LEAST_STRICT_TOLERANCE;
    if !(options.is_free() && has_bounds && options.methods().any(|method| method == Method::Direct)) {
        return None;
    }
    let allowed = part * options.tolerance;
    let errors = [allowed * FORCE_FLOOR * statistics.unit_force(), allowed * statistics.unit_energy()];
    let density = |radius: f64| statistics.packing.density(radius);
    let has_equal_clouds = statistics.has_equal_clouds;
    let estimator =
        Estimator { cloud_width, has_equal_clouds, ..statistics.estimator(options.kernel, &density, errors) };
    // Jumps come from single terms, so they need no strict bound on the sum of all.
    let smooth = Estimator { force_error: SMOOTH_TRUNCATION * estimator.force_error, ..estimator };
    let cutoffs = if options.measure {
        estimator.strict_cutoffs(options.smooth.then_some(&smooth))
    } else {
        let margin = coherence_margin(1.0) * statistics.packing.scatter();
        let force_error = if options.smooth { smooth.force_error } else { estimator.force_error / margin };
        Estimator { force_error, energy_error: estimator.energy_error / margin, ..estimator }.cutoffs(Given::default())
    };
    let scheme = direct_scheme(&estimator, cutoffs);
    (scheme.cost < first_mesh_call_cost(statistics.packing.atoms, &statistics.packing.cell)).then_some(scheme)
}

fn direct_scheme(estimator: &Estimator, cutoffs: Cutoffs) -> Scheme {
    let (cost, error) = (estimator.cost(&cutoffs), estimator.force_error(&cutoffs));
    Scheme { algorithm: Algorithm::Direct(cutoffs), cost, error, bytes: 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn best(side: usize, options: &Options, force: f64) -> Scheme {
        let target = Target::example(force);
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
