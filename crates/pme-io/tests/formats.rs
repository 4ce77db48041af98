//! One chain of four charges in each format: as it should be, as people save it, and damaged.

mod common;

use common::text;
use pme_io::{Format, Frame, Result};

const POSITIONS: [[f64; 3]; 4] = [[1.0, 2.0, 3.0], [2.5, 2.0, 3.0], [2.5, -100.5, -103.25], [12.0, 4.0, 3.0]];
const CHARGES: [f64; 4] = [0.5, -1.0, 1.0, -0.5];
const SCALES: [([usize; 2], f64); 6] =
    [([0, 1], 0.0), ([0, 2], 0.0), ([0, 3], 0.5), ([1, 2], 0.0), ([1, 3], 0.0), ([2, 3], 0.0)];

const XYZ: &str = include_str!("samples/chain.xyz");
const LAMMPS: &str = include_str!("samples/chain.data");
const PQR: &str = include_str!("samples/chain.pqr");
const PRMTOP: &str = include_str!("samples/chain.prmtop");
const INPCRD: &str = include_str!("samples/chain.inpcrd");
const PSF: &str = include_str!("samples/chain.psf");
const PDB: &str = include_str!("samples/chain.pdb");
const POSCAR: &str = include_str!("samples/chain.poscar");
const PAIRS: &str = include_str!("samples/chain.pairs");
const POINTS: &str = include_str!("samples/chain.points");
const FILES: [(Format, &[&str]); 6] = [
    (Format::Xyz, &[XYZ]),
    (Format::Lammps, &[LAMMPS]),
    (Format::Pqr, &[PQR]),
    (Format::Amber, &[PRMTOP, INPCRD]),
    (Format::Psf, &[PSF, PDB]),
    (Format::Poscar, &[POSCAR]),
];

const WAYS_TO_SAVE: [fn(&str) -> Vec<u8>; 15] = [
    |text| text.into(),
    |text| format!("\u{feff}{text}").into(),
    |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    |text| text.replace('\n', "\r\n").into(),
    |text| text.replace('\n', "\r").into(),
    |text| text.replace('\n', " \n\n").into(),
    |text| format!("\n{text}\n\n").into(),
    |text| text.replace(' ', "\t").into(),
    |text| text.to_lowercase().into(),
    |text| text.to_uppercase().into(),
    |text| text.replace("E-1", "D-1").replace("E+0", "D+0").into(),
    |text| text.replace("title", "t\u{ed}tulo").into(),
    |text| text.replace("title", "t\u{ed}tulo").chars().map(|letter| letter as u8).collect(),
    |text| text.trim_end().into(),
];

fn joined<B: AsRef<[u8]>>(files: impl IntoIterator<Item = B>) -> Vec<u8> {
    files.into_iter().map(|bytes| bytes.as_ref().to_vec()).collect::<Vec<_>>().join(&b'\x0c')
}

fn read<B: AsRef<[u8]>>(files: impl IntoIterator<Item = B>) -> Result<Vec<Frame>> {
    common::frames(&joined(files), None)
}

fn scales(pairs: &[pme_core::ScaledPair]) -> Vec<([usize; 2], f64)> {
    pairs.iter().map(|pair| (pair.atoms, pair.scale)).collect()
}

#[test]
fn every_format_reads_the_same_however_it_is_saved() {
    for save in WAYS_TO_SAVE {
        for (format, files) in FILES {
            let [frame] = &read(files.iter().map(|text| save(text))).unwrap()[..] else { panic!("one frame") };
            let charges = Frame::CHARGE_COLUMNS.iter().find_map(|name| frame.column(name));
            let charges = charges.or((format == Format::Poscar).then_some(&CHARGES[..])).unwrap();
            assert_eq!(charges.len(), 4);
            assert!(charges.iter().zip(CHARGES).all(|(found, given)| (found - given).abs() < 1e-15));
            assert_eq!(frame.positions, POSITIONS);
            assert_eq!(frame.lattice, Some([[10.0, 0.0, 0.0], [0.0, 11.0, 0.0], [0.0, 0.0, 12.0]]));
        }
        assert_eq!(scales(&pme_io::read_pairs(text(&save(PAIRS)).unwrap()).unwrap()), SCALES);
        assert_eq!(pme_io::read_points(text(&save(POINTS)).unwrap()).unwrap(), POSITIONS);
    }
}

#[test]
fn tables_may_come_from_a_spreadsheet() {
    let points = |rows: &str| pme_io::read_points(text(rows.as_bytes()).unwrap());
    for separator in [",", ", ", ";"] {
        assert_eq!(points(&POINTS.replace(' ', separator)).unwrap(), POSITIONS);
    }
    for decimal_commas in ["1,5;2,5;3", "1,5 2,5 3", "1,5 2,5 3,5"] {
        assert!(points(decimal_commas).unwrap_err().to_string().contains("not a finite number"));
    }
}

#[test]
fn bonds_and_dihedrals_give_the_same_scaled_pairs() {
    assert_eq!(scales(&read([LAMMPS]).unwrap()[0].bonded_pairs([0.0, 0.0, 0.5]).unwrap()), SCALES);
    assert_eq!(scales(&read([PRMTOP, INPCRD]).unwrap()[0].pairs), SCALES);
}

#[test]
fn molecules_exclude_their_pairs_up_to_a_limit() {
    let [pqr, lammps] = [PQR, LAMMPS].map(|file| read([file]).unwrap().remove(0));
    assert_eq!(
        scales(&pqr.pairs_within(&[0.0, 2.0, 0.0, 0.0]).unwrap()),
        [([0, 2], 0.0), ([0, 3], 0.0), ([2, 3], 0.0)]
    );
    assert_eq!(scales(&lammps.pairs_within(&[0.0, 2.0, 0.0, 2.0]).unwrap()), [([1, 3], 0.0)]);
    assert!(pqr.pairs_within(&[1.0; 20_000]).unwrap_err().to_string().contains("past the limit"));
    let one_chain = read([PQR.replace("RES A", "RES  ")]).unwrap();
    assert_eq!(one_chain[0].column("residue").unwrap(), [1.0, 1.0, 1.0, 2.0]);
}

#[test]
fn image_flags_follow_the_boundary_that_is_given() {
    let mut frame = read([LAMMPS]).unwrap().remove(0);
    frame.replace_boundary(pme_io::lattice_from_parameters([20.0; 3], [90.0; 3]), None);
    assert_eq!(frame.positions[3], [22.0, 4.0, 3.0]);
    frame.replace_boundary(None, Some([false, true, true]));
    assert_eq!(frame.positions[3], [2.0, 4.0, 3.0]);
}

#[test]
fn a_truncated_octahedron_has_its_volume() {
    let octahedron = INPCRD.replace("  90.0000000", " 109.4712206");
    let [a, b, c] = read([PRMTOP, &octahedron]).unwrap()[0].lattice.unwrap();
    assert!((a[0] * b[1] * c[2] / 1320.0 - 4.0 / 27f64.sqrt()).abs() < 1e-8);
}

#[test]
fn plain_xyz_names_further_columns_by_their_place() {
    let frames = read(["2\n\nNa 0 0 0 1 7\nCl 1 0 0 -1\n"]).unwrap();
    assert_eq!((frames[0].column("5"), frames[0].column("6")), (Some(&[1.0, -1.0][..]), None));
}

#[test]
fn a_table_that_ends_within_its_last_number_is_refused() {
    let rows: String = (0..6).map(f64::from).map(|row| format!("{row:8.4} 1.0000 {:8.4}\n", row - 3.8476)).collect();
    let points = |rows: &str| pme_io::read_points(text(rows.as_bytes()).unwrap());
    for lost in 2..=6 {
        assert!(points(&rows[..rows.len() - lost]).unwrap_err().to_string().starts_with("file:6: the file seems cut"));
    }
    assert_eq!(points(rows.trim_end()).unwrap().len(), 6);
    assert_eq!(points(&format!("{rows}7 1 2.5")).unwrap().len(), 7);
}

#[test]
fn doubtful_files_are_refused_with_the_line_and_the_cause() {
    let pdb = "ATOM      1  N   ALA A   1      11.104   6.134  -6.504  1.00  0.00           N\n";
    let first_atoms = &PQR[..PQR.find("HETATM").unwrap()];
    let (oblique, edges) = (PRMTOP.replace("1       4       0", "2       4       0"), &INPCRD[..INPCRD.len() - 37]);
    let cases: [(&[&str], &str); 14] = [
        (&[&XYZ.replacen('4', "1000000000000", 1)], "file:1: 1000000000000 atoms are past the limit"),
        (&[&LAMMPS.replace("4 atoms", "5 atoms")], "file:22: the section ends after 4 of the 5 atoms"),
        (&[&LAMMPS.replace("4 atoms", "1000000000000 atoms")], "file:3: 1000000000000 atoms are past the limit"),
        (&[&LAMMPS.replace("1 9 4", "1 8 4")], "file:26: the bond names atom 8"),
        (&["t\n1 atoms\n2 atom types\nAtoms\n1 1 2 0 0 0\n"], "file:4: the third column may be"),
        (&[&PQR.replace("0.5000 1.7000", "0.5000")], "file:3: an atom has to end in"),
        (&[&format!("{PQR}{first_atoms}")], "file:12: the file ends within a frame, after 3 atoms"),
        (&[&format!("MODEL 1\n{first_atoms}")], "file:6: the file ends within a frame"),
        (&[pdb], "PDB"),
        (&[PRMTOP], "inpcrd"),
        (&[PRMTOP, "CDF\x02"], "cpptraj"),
        (&[PRMTOP, &INPCRD[..39]], "file:3: the file ends after 2 numbers"),
        (&[&oblique, edges], "file:5: the box has no angles"),
        (&[&format!("1\n{}", "x".repeat(2 << 20))], "file:2: the line is longer than the limit"),
    ];
    for (files, words) in cases {
        let message = read(files).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

/// Copies of `bytes` with a few scraps spliced in, of which some are cut short.
fn damaged(bytes: Vec<u8>) -> impl Iterator<Item = Vec<u8>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let scraps =
        ["", "\n", " ", "-", "0", "1e308", "99999999999", "nan", "#", "\"", "é", "Atoms\n", "%FLAG ", ".", "="];
    std::iter::repeat_n(bytes, 2000).map(move |mut bytes| {
        for _ in 0..rng.usize(1..4) {
            let start = rng.usize(..=bytes.len());
            let end = if rng.u8(..10) == 0 { bytes.len() } else { (start + rng.usize(..4)).min(bytes.len()) };
            bytes.splice(start..end, rng.choice(scraps).unwrap().bytes());
        }
        bytes
    })
}

#[test]
fn damaged_files_give_an_error_or_consistent_frames() {
    for (format, files) in FILES {
        damaged(joined(files)).for_each(|bytes| common::check_frames(&bytes, format));
    }
}

#[test]
fn damaged_tables_give_an_error_or_finite_rows() {
    [PAIRS, POINTS].into_iter().flat_map(|table| damaged(table.into())).for_each(|bytes| common::check_tables(&bytes));
}
