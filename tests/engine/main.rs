//! Tests of the library as a whole. They form one program, so that the kernels are compiled once.

mod added_terms;
mod bad_input;
mod boundaries;
mod by_atom;
mod clouds;
mod combinations;
mod constants;
mod counting;
mod derivatives;
mod dipoles;
mod empty_space;
mod equilibration;
mod external_field;
mod faults;
mod first_calls;
mod force_error;
mod helmholtz;
mod histories;
mod interface;
mod kernels;
mod lennard_jones;
mod limits;
mod momentum;
mod pair_laws;
mod plain_lennard_jones;
mod promise;
mod replacement;
mod reproducibility;
mod reuse;
mod second_derivatives;
mod smooth;
mod smooth_kernel;
mod stages;
mod stepping;
mod sweep;

use pme::{Method, Options, Results};
use pme_workspace::sample::Sample;

const METHODS: [Method; 3] = [Method::Direct, Method::Spme, Method::Prolate];
const SKEWED: [[f64; 3]; 3] = [[11.0, 0.0, 0.0], [3.0, 12.0, 0.0], [-2.0, 4.0, 13.0]];
/// Bulk, a slab, a wire and open space, on axes that are not the usual ones.
const PERIODICITIES: [[bool; 3]; 4] = [[true; 3], [true, false, true], [false, true, false], [false; 3]];

fn options(method: Method, tolerance: f64) -> Options {
    Options::new().method(method).tolerance(tolerance)
}

/// The seeds of a long sweep. With `PME_SWEEP_SHARE=k/n` in the environment, only those that leave k on division by n.
fn share_of(seeds: std::ops::Range<u64>) -> impl Iterator<Item = u64> {
    let share = std::env::var("PME_SWEEP_SHARE").unwrap_or("0/1".into());
    let [part, parts] = <[&str; 2]>::from(share.split_once('/').unwrap()).map(|number| number.parse::<u64>().unwrap());
    seeds.filter(move |seed| seed % parts == part % parts)
}

/// The direct sum at its tightest, with the physics of `options`.
fn exact(sample: &Sample, options: &Options) -> Results {
    sample.compute(&options.clone().method(Method::Direct).tolerance(1e-12).measure(false))
}

#[track_caller]
fn assert_within(found: &Results, exact: &Results, tolerance: f64) {
    let errors = found.errors_against(exact).unwrap();
    assert!(errors.largest() <= tolerance, "{errors:?} exceeds {tolerance:e} with {:?}", found.plan.parameters);
}

/// Holds both mesh methods to the direct sum.
#[track_caller]
fn assert_meshes_agree(sample: &Sample, options: &Options, tolerance: f64) {
    let exact = exact(sample, options);
    for method in [Method::Spme, Method::Prolate] {
        assert_within(&sample.compute(&options.clone().method(method).tolerance(tolerance)), &exact, tolerance);
    }
}

#[track_caller]
fn assert_close(found: f64, expected: f64, error: f64) {
    assert!((found - expected).abs() <= error, "{found:e} differs from {expected:e} by more than {error:e}");
}
