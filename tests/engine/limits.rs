//! Extreme shapes: within the tolerance up to the limits, and a refusal that names the cause past them.

use pme::{Cell, Method, Options};
use pme_workspace::sample::{Sample, cubic};

use crate::{SKEWED, assert_close, assert_within, exact, options};

fn droplet(atoms: usize) -> Sample {
    Sample::melt(atoms, *cubic(3.0 * (atoms as f64).cbrt()).vectors(), 1).with_periodicity([false; 3])
}

fn with_stray_atom(mut sample: Sample, height: f64) -> Sample {
    sample.positions[0][2] = height;
    sample
}

#[test]
fn an_atom_far_away_is_as_good_as_absent() {
    let mut rest = droplet(1000);
    rest.charges[0] = 0.0;
    let rest = exact(&rest, &Options::new());
    for (height, tolerance) in [(1e9, 1e-3), (1e12, 1e-6), (1e15, 1e-3), (1e15, 1e-10)] {
        let found = with_stray_atom(droplet(1000), height).compute(&Options::new().tolerance(tolerance));
        let error = tolerance * rest.energy.abs();
        assert_close(found.energy, rest.energy, error);
        for (found, expected) in found.virial.as_flattened().iter().zip(rest.virial.as_flattened()) {
            assert_close(*found, *expected, error);
        }
    }
}

#[test]
fn two_droplets_far_apart_keep_the_trace_of_the_virial() {
    let mut sample = droplet(600);
    sample.positions[..300].iter_mut().for_each(|position| position[2] += 1e12);
    for tolerance in [1e-6, 1e-12] {
        let found = sample.compute(&Options::new().tolerance(tolerance));
        assert_close(
            (0..3).map(|k| found.virial[k][k]).sum(),
            found.energy,
            3.0 * tolerance * found.plan.scales.virial,
        );
    }
}

#[test]
fn a_droplet_in_a_vast_cell_keeps_the_tolerance() {
    for (periodic, edge, tolerance) in
        [([true; 3], 1e12, 1e-5), ([true, true, false], 1e7, 1e-10), ([false, false, true], 1e12, 1e-6)]
    {
        let sample = Sample { cell: cubic(edge), ..droplet(1000) }.with_periodicity(periodic);
        assert_within(
            &sample.compute(&Options::new().tolerance(tolerance)),
            &exact(&sample, &Options::new()),
            tolerance,
        );
    }
}

#[test]
fn a_slab_with_an_atom_high_above_keeps_the_tolerance() {
    let sample = with_stray_atom(Sample::melt(60, SKEWED, 1).with_periodicity([true, true, false]), 1e5);
    crate::assert_meshes_agree(&sample, &Options::new(), 1e-6);
}

#[test]
fn shapes_past_the_limits_are_refused_with_the_cause() {
    let (many, auto) = (droplet(200_000), Options::new());
    let heap = Sample::new(vec![[1.0; 3]; 200_000], vec![1.0; 200_000], cubic(50.0));
    let cases = [
        (heap.clone(), auto.clone(), "atoms 0 and 1 coincide"),
        (Sample { widths: Some(vec![0.5; 200_000]), ..heap }, auto.clone(), "on the same spot"),
        (Sample { cell: cubic(1e-9), ..droplet(1000) }, auto.clone(), "the cell is too small for its atoms"),
        (Sample { cell: Cell::orthorhombic([30.0, 30.0, 1e12]).unwrap(), ..droplet(1000) }, auto.clone(), "aspect"),
        (with_stray_atom(many.clone(), 1e15), auto.width(6), "no mesh and cutoff within the memory limit"),
        (
            Sample { cell: cubic(180.0), ..many }.with_periodicity([true, true, false]),
            options(Method::Direct, 1e-12).alpha(1.0),
            "the direct sum",
        ),
    ];
    for (sample, options, words) in cases {
        let message = pme::compute(&sample.system(), &options).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}
