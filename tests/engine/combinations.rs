//! Every option with every function: it is refused by name, or it takes effect.

use pme::{Direction, ErrorKind, FreeCharges, Kernel, Options, PairFunction, Request, Result, Solver, Surface, Units};
use pme_core::{CONFLICTS, linalg};
use pme_workspace::sample::Sample;

use crate::SKEWED;
use crate::dipoles::{rms, rms_difference};

type Function = fn(&Sample, &Options) -> Result<Vec<f64>>;

const FUNCTIONS: [(&str, Function); 11] = [
    ("compute", |sample, options| Ok(pme::compute(&sample.system(), options)?.potentials)),
    ("step", |sample @ Sample { positions, charges, cell, .. }, options| {
        Ok(Solver::new(&sample.system(), options)?.compute_all(positions, charges, cell)?.potentials)
    }),
    ("field gradients", |sample @ Sample { positions, charges, cell, .. }, options| {
        let (mut gradients, mut potentials) = (vec![linalg::ZERO; charges.len()], charges.clone());
        let request = Request::new().field_gradients(&mut gradients).potentials(&mut potentials);
        Solver::new(&sample.system(), options)?.compute(positions, charges, cell, request)?;
        Ok([gradients.as_flattened().as_flattened(), &potentials].concat())
    }),
    ("derivative", |sample @ Sample { positions, charges, cell, .. }, options| {
        let direction = Direction::new().charges(charges);
        Ok(Solver::new(&sample.system(), options)?.derivative(positions, charges, cell, &direction)?.forces.concat())
    }),
    ("derivative_batch", |sample, options| {
        let direction = Direction::new().charges(&sample.charges);
        Ok(pme::derivative_batch(&[sample.system()], &[direction], options)?.remove(0).forces.concat())
    }),
    ("equilibrate", |sample @ Sample { positions, charges, cell, .. }, options| {
        let (free, mut solver) =
            (FreeCharges::new(&[0, 1, 2]).hardness(&[9.0; 3]), Solver::new(&sample.system(), options)?);
        Ok(solver.equilibrate_all(positions, &mut charges.clone(), cell, &free)?.0.potentials)
    }),
    ("group_energies", |sample, options| {
        let groups: Vec<usize> = (0..sample.charges.len()).map(|atom| atom % 2).collect();
        pme::group_energies(&sample.system(), &groups, 2, options)
    }),
    ("interaction_matrix", |sample, options| pme::interaction_matrix(&sample.system(), options)),
    ("PairFunction", |sample, options| Ok(vec![PairFunction::new(&sample.cell, options)?.at([0.6, 0.3, 0.9])?.0])),
    ("probe", |sample, options| Ok(pme::probe(&sample.system(), &sample.scaled(0.93).positions, options)?.potentials)),
    ("planar_average", |sample, options| pme::planar_average(&sample.system(), 2, &[1.0, 5.0], options)),
];

#[test]
fn no_function_ignores_an_option_that_changes_the_physics() {
    let (sample, plain) = (Sample::melt(20, SKEWED, 1), Options::new().tolerance(1e-7));
    let variants = [
        ("units", plain.clone().units(Units::EvAngstrom)),
        ("permittivity", plain.clone().permittivity(2.0)),
        ("yukawa", plain.clone().kernel(Kernel::Yukawa { kappa: 0.4 })),
        ("dispersion", plain.clone().kernel(Kernel::Dispersion)),
        ("surface term", plain.clone().surface(Surface::Planar)),
        ("external field", plain.clone().external_field([0.0, 0.0, 0.3])),
        ("long-range part", plain.clone().long_range_only(4.0)),
    ];
    for (function, call) in FUNCTIONS {
        let before = call(&sample, &plain).unwrap();
        for (option, options) in &variants {
            // A uniform field is no part of the interaction between two charges.
            let is_of_pairs = *option == "external field" && ["interaction_matrix", "PairFunction"].contains(&function);
            match call(&sample, options) {
                Ok(after) => {
                    let change = rms_difference(&after, &before, 1) / rms(&before, 1);
                    assert_eq!(change > 1e-4, !is_of_pairs, "{function} with {option}: {change:e}");
                }
                Err(error) => assert!(
                    matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput)
                        && error.to_string().contains(option),
                    "{function} with {option}: {error}"
                ),
            }
        }
    }
}

#[test]
fn the_manual_lists_every_conflict() {
    let manual = include_str!("../../docs/limits.md").to_lowercase();
    let listed = manual.lines().skip_while(|line| !line.starts_with("| feature")).skip(2);
    let rows = CONFLICTS.iter().map(|(feature, excluded)| {
        let names: Vec<&str> = excluded.iter().map(|other| other.name()).collect();
        format!("| {} | {} |", feature.name(), names.join("; ")).to_lowercase()
    });
    assert_eq!(listed.take_while(|line| !line.is_empty()).collect::<Vec<_>>(), rows.collect::<Vec<_>>());
}
