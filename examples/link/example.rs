//! One ion of caesium chloride moves off its site, in three steps.

use pme::{Cell, Options, Request, Solver, System};

fn main() -> pme::Result<()> {
    let (mut positions, charges, cell) = ([[0.0; 3], [0.5; 3]], [1.0, -1.0], Cell::cubic(1.0)?);
    let mut solver = Solver::new(&System::new(&positions, &charges, cell), &Options::new().tolerance(1e-10))?;

    let mut forces = [[0.0; 3]; 2];
    for _step in 0..3 {
        let summary = solver.compute(&positions, &charges, &cell, Request::new().forces(&mut forces).energy())?;
        println!("{:.10} {:.10}", summary.energy.unwrap_or_default(), forces[0][0]);
        positions[0][0] += 0.01;
    }
    Ok(())
}
