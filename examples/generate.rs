//! Writes the sample inputs: `cargo run --example generate -- FOLDER [WATER_MOLECULES_ALONG_AN_EDGE]`.

use std::error::Error;
use std::path::PathBuf;

use pme_workspace::sample::Sample;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let folder = PathBuf::from(arguments.next().ok_or("name a folder to write to")?);
    let water = Sample::water(arguments.next().map_or(Ok(6), |side| side.parse())?, 1);
    let (salt_names, water_names) =
        (|charge| if charge > 0.0 { "Na" } else { "Cl" }, |charge| if charge > 0.0 { "H" } else { "O" });
    let files = [
        ("salt.xyz", Sample::rock_salt(2, 2.82, 0.0, 0).to_xyz(salt_names)),
        ("salt-slab.xyz", Sample::rock_salt(4, 2.82, 0.1, 0).with_periodicity([true, true, false]).to_xyz(salt_names)),
        ("water.xyz", water.to_xyz(water_names)),
        ("water.pairs", water.to_pair_rows()),
    ];
    files.into_iter().try_for_each(|(name, text)| std::fs::write(folder.join(name), text))?;
    Ok(())
}
