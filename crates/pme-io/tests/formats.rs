//! One chain of four charges in each format: as it should be, as people save it, and damaged.

use std::io::Cursor;

use pme_io::{Frame, Reader, Text};

const POSITIONS: [[f64; 3]; 4] = [[1.0, 2.0, 3.0], [2.5, 2.0, 3.0], [2.5, -100.5, -103.25], [12.0, 4.0, 3.0]];
const CHARGES: [f64; 4] = [0.5, -1.0, 1.0, -0.5];
const XYZ: &str = "4\nLattice=\"10 0 0 0 11 0 0 0 12\" Properties=species:S:1:q:R:1:pos:R:3\n\
    C 0.5 1 2 3\nO -1 2.5 2 3\nN 1 2.5 -100.5 -103.25\nC -5.0E-1 12 4 3\n";
const LAMMPS: &str = "a title\n\n4 atoms\n3 bonds\n2 atom types\n-5 5 xlo xhi\n0 11 ylo yhi\n0 12 zlo zhi\n\nMasses\n\n1 12\n2 16\n\n\
    Atoms # full\n\n9 1 1 -5.0E-1 2 4 3 1 0 0\n2 1 1 0.5 1 2 3 0 0 0\n4 1 2 1 2.5 -100.5 -103.25 0 0 0\n3 1 2 -1 2.5 2 3 0 0 0\n\n\
    Bonds\n\n1 1 2 3\n2 1 3 4\n3 1 9 4\n";
const PQR: &str = "REMARK a title\nCRYST1 10 11 12 90 90 90 P 1\nATOM 1 C RES 1 1.0 2.0 3.0 0.5 1.7\nATOM 2 O RES A 1 2.5 2.0 3.0 -1.0 1.5 O\n\
    ATOM 3 N RES 1 2.500-100.500-103.250 1.0 1.6\nHETATM10000 C RES 2 12.0 4.0 3.0 -5.0E-1 1.7\nEND\n";
const PRMTOP: &str = "%VERSION 1\n%FLAG TITLE\n%FORMAT(20a4)\na title\n%FLAG POINTERS\n%FORMAT(10I8)\n\
    4 1 0 3 0 2 0 2 0 0\n7 1 3 2 2 1 1 2 1 0\n0 0 0 0 0 0 0 1 4 0\n%FLAG CHARGE\n%COMMENT scaled\n%FORMAT(5E16.8)\n\
    9.11115000E+00 -1.82223000E+01 1.82223000E+01 -9.11115000E+00\n%FLAG NUMBER_EXCLUDED_ATOMS\n%FORMAT(10I8)\n3 2 1 1\n\
    %FLAG SCEE_SCALE_FACTOR\n%FORMAT(5E16.8)\n2.0 1.2\n%FLAG DIHEDRALS_INC_HYDROGEN\n%FORMAT(10I8)\n\n\
    %FLAG DIHEDRALS_WITHOUT_HYDROGEN\n%FORMAT(10I8)\n0 3 6 9 1 0 3 -6 9 2\n%FLAG EXCLUDED_ATOMS_LIST\n%FORMAT(10I8)\n2 3 4 3 4 4 0\n";
const INPCRD: &str =
    "a title\n4\n1.0 2.0 3.0 2.5 2.0 3.0\n   2.5000000-100.5000000-103.2500000 12.0 4.0 3.0\n10 11 12 90 90 90\n";
const FILES: [&[&str]; 4] = [&[XYZ], &[LAMMPS], &[PQR], &[PRMTOP, INPCRD]];

fn read<B: AsRef<[u8]>>(files: impl IntoIterator<Item = B>) -> pme_io::Result<Vec<Frame>> {
    let mut texts = files.into_iter().map(|bytes| Text::new("file", Cursor::new(bytes.as_ref().to_vec())));
    let mut reader = Reader::new(texts.next().unwrap()?)?;
    if let Some(coordinates) = texts.next() {
        reader = reader.with_coordinates(coordinates?)?;
    }
    std::iter::from_fn(|| reader.next_frame().transpose()).collect()
}

#[test]
fn every_format_reads_the_same_however_it_is_saved() {
    let ways: [fn(&str) -> Vec<u8>; 12] = [
        |text| text.into(),
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', " \n\n").into(),
        |text| text.replace(' ', "\t").into(),
        |text| text.to_lowercase().into(),
        |text| text.to_uppercase().into(),
        |text| text.replace("E-1", "D-1").replace("E+0", "D+0").into(),
        |text| text.replace("title", "t\u{ed}tulo").chars().map(|letter| letter as u8).collect(),
        |text| text.trim_end().into(),
    ];
    for (files, save) in FILES.iter().flat_map(|files| ways.map(|save| (files, save))) {
        let [frame] = &read(files.iter().map(|text| save(text))).unwrap()[..] else { panic!("one frame") };
        let charges = Frame::CHARGE_COLUMNS.iter().find_map(|name| frame.column(name)).unwrap();
        assert!(charges.len() == 4 && charges.iter().zip(CHARGES).all(|(found, given)| (found - given).abs() < 1e-15));
        assert_eq!(
            (&frame.positions[..], frame.lattice),
            (&POSITIONS[..], Some([[10.0, 0.0, 0.0], [0.0, 11.0, 0.0], [0.0, 0.0, 12.0]]))
        );
    }
}

#[test]
fn bonds_and_dihedrals_give_the_same_scaled_pairs() {
    let expected = [([0, 1], 0.0), ([0, 2], 0.0), ([0, 3], 0.5), ([1, 2], 0.0), ([1, 3], 0.0), ([2, 3], 0.0)];
    for pairs in [
        read([LAMMPS]).unwrap()[0].bonded_pairs([0.0, 0.0, 0.5]).unwrap(),
        read([PRMTOP, INPCRD]).unwrap().remove(0).pairs,
    ] {
        assert_eq!(pairs.iter().map(|pair| (pair.atoms, pair.scale)).collect::<Vec<_>>(), expected);
    }
    assert_eq!(pme_io::pairs_within_molecules(&[1.0, 2.0, 1.0, 1.0]).unwrap().len(), 3);
}

#[test]
fn a_truncated_octahedron_has_its_volume() {
    let frames =
        read([PRMTOP, &INPCRD.replace("10 11 12 90 90 90", "3 3 3 109.4712206 109.4712206 109.4712206")]).unwrap();
    let [a, b, c] = frames[0].lattice.unwrap();
    assert!((a[0] * b[1] * c[2] - 27.0 * 4.0 / 27f64.sqrt()).abs() < 1e-6);
}

#[test]
fn doubtful_files_are_refused_with_the_line_and_the_cause() {
    let pdb = "ATOM      1  N   ALA A   1      11.104   6.134  -6.504  1.00  0.00           N\n";
    let cases: [(&[&str], &str); 9] = [
        (&[&LAMMPS.replace("4 atoms", "5 atoms")], "file:22: the section ends after 4 of the 5 atoms"),
        (&[&LAMMPS.replace("4 atoms", "1000000000000 atoms")], "file:3: 1000000000000 atoms are past the limit"),
        (&[&LAMMPS.replace("1 9 4", "1 8 4")], "file:26: the bond names atom 8"),
        (&["t\n1 atoms\n2 atom types\nAtoms\n1 1 2 0 0 0\n"], "file:4: the third column may be"),
        (&[&PQR.replace(" 0.5 1.7", " 0.5")], "file:3: an atom has to end in"),
        (&[pdb], "PDB"),
        (&[PRMTOP], "--coordinates"),
        (&[PRMTOP, "CDF\x02"], "cpptraj"),
        (&[PRMTOP, &INPCRD[..30]], "file:3: the file ends after"),
    ];
    for (files, words) in cases {
        let message = read(files).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn damaged_files_give_an_error_or_a_consistent_frame() {
    let mut rng = fastrand::Rng::with_seed(1);
    let scraps =
        ["", "\n", " ", "-", "0", "1e308", "99999999999", "nan", "#", "\"", "é", "Atoms\n", "%FLAG ", ".", "="];
    for round in 0..8000 {
        let mut files: Vec<Vec<u8>> = FILES[round % 4].iter().map(|text| text.as_bytes().to_vec()).collect();
        for _ in 0..rng.usize(1..4) {
            let bytes = rng.choice(&mut files).unwrap();
            let start = rng.usize(..=bytes.len());
            let end = if rng.u8(..10) == 0 { bytes.len() } else { (start + rng.usize(..4)).min(bytes.len()) };
            bytes.splice(start..end, rng.choice(scraps).unwrap().bytes());
        }
        for frame in read(&files).unwrap_or_default() {
            let atoms = frame.positions.len();
            assert!(frame.columns.iter().flat_map(|column| &column.values).all(|values| values.len() == atoms));
            assert!(
                frame
                    .pairs
                    .iter()
                    .chain(&frame.bonded_pairs([0.0; 3]).unwrap())
                    .flat_map(|pair| pair.atoms)
                    .all(|atom| atom < atoms)
            );
        }
    }
}
