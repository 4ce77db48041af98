//! Melts a crystal of sodium chloride at constant energy: `cargo run --release --example molten_salt`.
//!
//! The integrator and its call to the solver are in `src/dynamics.rs`.

use pme::Options;
use pme_workspace::dynamics::MoltenSalt;

const TIME_STEP_FS: f64 = 2.0;

fn main() -> pme::Result<()> {
    let mut salt = MoltenSalt::new(8, 4000.0, Options::new().tolerance(1e-5))?;
    let (start, ions) = (salt.total_energy(), salt.ions.charges.len() as f64);
    println!("{:>8} {:>14} {:>22}", "time ps", "temperature K", "drift eV for each ion");
    for step in 1..=2500 {
        salt.step(TIME_STEP_FS)?;
        if step % 250 == 0 {
            let (time, drift) = (1e-3 * TIME_STEP_FS * f64::from(step), (salt.total_energy() - start) / ions);
            println!("{time:8.1} {:14.0} {drift:22.1e}", salt.temperature());
        }
    }
    Ok(())
}
