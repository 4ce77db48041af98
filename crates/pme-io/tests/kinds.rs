//! The ways in which real writers depart from the plainest form of each format.

mod common;

use std::io::Write;

use common::text;
use pme_io::{Format, Frame, Reader};

#[track_caller]
fn frames(file: &str) -> Vec<Frame> {
    common::frames(file.as_bytes(), None).unwrap()
}

#[track_caller]
fn frame(file: &str) -> Frame {
    let [frame] = frames(file).try_into().unwrap();
    frame
}

#[track_caller]
fn assert_refused(file: &str, words: &str) {
    let message = common::frames(file.as_bytes(), None).unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

#[track_caller]
fn assert_noted(file: &str, words: &str) {
    let notes = frame(file).notes;
    assert!(notes.iter().any(|note| note.contains(words)), "{notes:?}");
}

/// A record in the columns of PDB. `start` fills 27 of them.
fn atom(start: &str, [x, y, z]: [f64; 3], end: &str) -> String {
    format!("{start:<27}   {x:8.3}{y:8.3}{z:8.3}{end}\n")
}

fn ion(start: &str, x: f64) -> String {
    atom(start, [x, 0.0, 0.0], " -0.2500 1.2000")
}

#[test]
fn pqr_keeps_atoms_whose_columns_run_together() {
    let file = [
        ion("HETATMZz9a1  K   POT   ffff", 1.0),
        ion("ATOM  *****  C12POPCB   7", 2.0),
        ion("ATOM  123456H12APOPCB   7", 3.0),
        atom("ATOM      4  C3 POPCB   7", [4.0, 2345.678, 1234.5], "-10.0000 1.2000"),
    ];
    let read = frame(&file.concat());
    assert_eq!((0..4).map(|atom| read.species_name(atom).unwrap()).collect::<Vec<_>>(), ["K", "C12", "H12A", "C3"]);
    assert_eq!((read.positions[3], read.column("charge").unwrap()[3]), ([4.0, 2345.678, 1234.5], -10.0));
    assert_eq!(read.column("residue").unwrap(), [1.0, 2.0, 2.0, 2.0]);
}

#[test]
fn pqr_skips_nothing_silently() {
    let first = ion("ATOM      1  K   POT     1", 1.0);
    let counts = |file: String| frames(&file).iter().map(|frame| frame.positions.len()).collect::<Vec<_>>();
    assert_eq!(counts(format!("{first}END{first}{first}ENDREMARK x\n{first}TER{first}")), [1, 2, 2]);
    assert_refused(&format!("{first}{}", ion("ATM       2  K   POT     2", 2.0)), "file:2: this looks like an atom");
    assert_noted(&format!("{first}typed by hand\n"), "file:2: this line is no known record");
    let cell = "CRYST1   30.000   31.000   32.000  90.00  90.00  90.00 C 1 2 1       4\n";
    assert_noted(&format!("{cell}{first}"), "space group \"C 1 2 1\" is not applied");
    let wide = frame(&format!("CRYST112345.00023456.000   32.000  90.00  90.00  90.00 P 1           4\n{first}"));
    assert!(wide.lattice.unwrap()[1][1] == 23456.0 && wide.notes.is_empty());
}

#[test]
fn a_pdb_file_is_recognised_unless_the_format_is_given() {
    let ends = ["", "  0.50", "  2.00  1.00", "  1.00100.00", "  0.00  0.00      WAT1 O", " -1.00 35.10           C"];
    for end in ends {
        assert_refused(&atom("ATOM      1  O   HOH     1", [0.0; 3], end), "this is a PDB file");
    }
    let short = atom("ATOM      1  MG  ION     1", [0.0; 3], "  2.00  1.20      ION1");
    assert_eq!(common::frames(short.as_bytes(), Some(Format::Pqr)).unwrap()[0].column("charge").unwrap(), [2.0]);
    assert_noted(&atom("ATOM      1  CL  ION     1", [0.0; 3], " -1.00  1.80"), "taken as charges");
}

fn data(before: &str, atoms: &str) -> String {
    format!("title\n\n2 atoms\n3 atom types\n0 9 xlo xhi\n0 9 ylo yhi\n0 9 zlo zhi\n{before}\nAtoms{atoms}")
}

const CHARGED: &str = "7 3 -0.25 1 2 3\n4 1 0.25 4 5 6\n";

#[test]
fn a_guessed_atom_style_is_named_or_refused() {
    assert_noted(&data("", &format!(" # one ion of each sign\n\n{CHARGED}")), "taken to be charge");
    assert!(frame(&data("", &format!(" # atom_style charge\n\n{CHARGED}"))).notes.is_empty());
    assert_noted(&data("", "\n\n1 1 300.0 1 2 3\n2 1 300.0 4 5 6\n"), "may be another quantity");
    assert_refused(&data("", "\n\n1 1 1 2.5 1 2 3\n2 2 1 2.5 4 5 6\n"), "densities or masses");
    assert_refused(&data("2 ellipsoids\n", "\n\n1 1 1 -1 1 2 3\n2 2 1 2 4 5 6\n"), "densities or masses");
    assert_refused(
        &data("", "\n\n1 1 0.5 2.5 1 2 3\n2 2 0.5 2.5 4 5 6\n"),
        "the type is \"0.5\", so the style is not full",
    );
    assert_refused(&data("", "\n\n1 1 4 -2.5 1 2 3\n2 2 4 2.5 4 5 6\n"), "the header counts 3 types");
    assert_refused(
        &data("", "\n\n1 1 0.5 1 2 3 0.0 0.0 1.0\n2 1 -0.5 1 2 4 0.0 1.0 0.0\n"),
        "an image flag is \"0.0\"",
    );
    assert_noted(&data("", " # charge\n\n1 0 1 1 2 3\n2 1 -1 4 5 6\n"), "the type \"0\"");
    assert_refused(
        &data("", " # charge\n\n1 1 1 1 2 3\n2 1 -1 4 5 6 0 0 1\n"),
        "has image flags, but an earlier one has none",
    );
}

#[test]
fn a_hybrid_style_has_each_column_once() {
    let file = data("", " # hybrid\n\n1 2 1 2 3 1.0 2.0 8 -0.5 0 0 0.1\n2 2 4 5 6 1.0 2.0 8 0.5 0 0.2 0\n");
    assert_refused(&file, "what its hybrid style is made of");
    let mut reader =
        Reader::new(text(file.as_bytes()).unwrap()).unwrap().with_atom_style("hybrid sphere full dipole").unwrap();
    let read = reader.next_frame().unwrap().unwrap();
    assert_eq!(
        (read.column("charge").unwrap(), read.dipoles.as_ref().unwrap()[1]),
        (&[-0.5, 0.5][..], [0.0, 0.2, 0.0])
    );
}

#[test]
fn the_line_after_the_name_of_a_section_is_skipped_unless_it_is_a_missing_row() {
    for skipped in ["\n", "id type q x y z\n", "2 rows follow\n", "9 1 9.0 9 9 9\n", ""] {
        let read = frame(&data("", &format!(" # charge\n{skipped}{CHARGED}")));
        assert_eq!(read.positions, [[4.0, 5.0, 6.0], [1.0, 2.0, 3.0]]);
    }
}

#[test]
fn types_have_labels_and_the_title_has_units() {
    let labels = "\nAtom Type Labels\n\n1 Zn\n2 ZN\n3 OW\n";
    let read =
        frame(&data(labels, " # atomic\n\n1 3 0 0 0\n2 ZN 1 1 1\n").replace("title", "from write_data, units = nano"));
    assert_eq!(
        [read.species_name(0), read.species_alias(0), read.species_alias(1)],
        [Some("3"), Some("OW"), Some("2")]
    );
    assert_eq!(read.units.unwrap().angstroms, 10.0);
}

#[test]
fn the_comment_line_of_xyz_has_its_whole_grammar() {
    let cell = Some([[4.0, 0.0, 0.0], [0.0, 5.0, 0.0], [0.0, 0.0, 6.0]]);
    let lines = [
        r#"Lattice = [[4, 0, 0], [0, 5, 0], [0, 0, 6]] pbc = [T, F, True]"#,
        r#""Lattice"={4 0 0 0 5 0 0 0 6} LATTICE=bcc pbc="T F T" PBC=maybe"#,
        r#"note="a \" Lattice=\"1 1 1\"" "my Lattice"="9 9 9" Lattice="4 5 6" flag pbc="T F T""#,
        r#"names=["a]", "pbc=F"] bare\ pbc=F 5" wide, Lattice='4 5 6', pbc="T F T""#,
    ];
    for line in lines {
        let read = frame(&format!("1\n{line}\nH 0 0 0\n"));
        assert_eq!((read.lattice, read.periodic), (cell, Some([true, false, true])), "{line}");
    }
    assert_eq!(frame("1\nLattice=\"4 5 6\" pbc=F\nH 0 0 0\n").periodic, Some([false; 3]));
    assert_noted("1\nlattice=bcc\nH 0 0 0\n", "is not the cell");
    assert_refused("1\nname=[open Lattice=\"4 5 6\"\nH 0 0 0\n", "no closing quote or bracket");
}

#[test]
fn atomic_numbers_name_the_elements() {
    for file in ["1\nProperties=pos:R:3:Z:I:1\n0 0 0 26\n", "1\n\n26 0 0 0\n"] {
        assert_eq!(frame(file).element(0), "Fe");
    }
}

#[test]
fn tables_may_come_from_pandas_r_or_a_spreadsheet() {
    let points = |rows: &str| pme_io::read_points(text(rows.as_bytes()).unwrap()).map_err(|error| error.to_string());
    let tables = [
        "x,y,z\n1,2,3.5\n4,5,6\n",
        ",x,y,z\n0,1,2,3.5\n1,4,5,6\n",
        ",0,1,2\n0,1,2,3.5\n1,4,5,6\n",
        "\ta\tb\tc\n0\t1\t2\t3.5\n1\t4\t5\t6\n",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1,2,3.5\n\"2\",4,5,6\n",
        "sep=;\nProbes;;\nname;Z (Å);Y (Å);X (Å);\n\"a; b\";3.5;2;1;\n;;;\nc;6;5;4;\n",
        "x (nm) y (nm) z (nm)\n1 2 3.5\n\t4 5 6\n",
        "\"1\",\"2\",\"3.5\",,\n,,,\n4, 5, 6,\n",
    ];
    tables
        .into_iter()
        .for_each(|table| assert_eq!(points(table), Ok(vec![[1.0, 2.0, 3.5], [4.0, 5.0, 6.0]]), "{table}"));
    let doubtful = [
        ("0,1,2\n1.0,2.0,3.5\n", "header that pandas"),
        ("#REF!,2,3\n", "spreadsheet"),
        ("1,,2,3\n", "three values"),
        ("nan,nan,nan\n", "finite"),
        ("1 2 3\nx y z\n", "finite"),
    ];
    doubtful.into_iter().for_each(|(table, words)| assert!(points(table).unwrap_err().contains(words), "{table}"));
}

#[test]
fn gzip_is_unpacked_and_checked() {
    let packed = |part: &str| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
        encoder.write_all(part.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    let file = include_str!("samples/chain.xyz");
    let two = [packed(file), packed(file)].concat();
    assert_eq!(common::frames(&two, None).unwrap(), frames(&file.repeat(2)));
    assert!(common::frames(&two[..two.len() - 5], None).unwrap_err().to_string().contains("damaged or cut short"));
}

#[test]
fn a_psf_file_has_bonds_exclusions_and_one_frame_for_each_model() {
    let (psf, pdb) = (include_str!("samples/chain.psf"), include_str!("samples/chain.pdb"));
    let read = frames(&format!("{psf}\x0c{pdb}{pdb}"));
    assert!(read.len() == 2 && read[1].notes.is_empty() && read[1].column("residue").unwrap() == [1.0, 1.0, 1.0, 2.0]);
    assert_eq!((read[1].pairs[0].atoms, read[1].bonded_pairs([0.0, 0.0, 1.0]).unwrap().len()), ([1, 3], 5));
    assert_noted(
        &format!("{psf}\x0c{}", pdb.replace("  N ", "  S ")),
        "this atom is \"S\", but the PSF file has \"N\"",
    );
    assert_refused(
        &format!("{psf}\x0c{}", pdb.replace("ATOM  *", "REMARK ")),
        "it has 3 atoms, but the PSF file has 4",
    );
    assert_refused(&format!("{}\x0c{pdb}", psf.replace("XPLOR", "DRUDE")), "Drude");
    assert_refused(&format!("{}\x0c{pdb}", psf.replace("0         0 !NUMLP", "1 3 !NUMLP")), "lone pairs");
    assert_refused(psf, "needs its PDB file");
}

#[test]
fn a_poscar_file_may_give_its_volume_and_no_species() {
    let file = "\n-64\n1 0 0\n0 2 0\n0 0 4\n1 1\ndirect\n0 0 0\n0.5 0.5 0.25\n\n0 0 0\n0 0 0\n";
    let read = frame(file);
    assert_eq!((read.positions[1], read.species_name(1)), ([1.0, 2.0, 2.0], Some("2")));
    assert_refused(&file.replace("1 1\n", "1\n"), "more positions than");
    assert_refused(&file.replace("direct", "Direct configuration= 1"), "XDATCAR");
}

#[test]
fn other_formats_are_refused_with_the_way_to_convert_them() {
    assert_refused("data_x\nloop_\n_atom_site.id\nATOM 1 C 0.0 0.0 0.0\n", "ase convert");
    assert_refused("water\n 1\n    1SOL     OW    1   0.126   0.639   0.322\n 1 1 1\n", "parmed");
    assert_refused("; topology\n[ moleculetype ]\n", "parmed");
    let (topology, coordinates) = (include_str!("samples/chain.prmtop"), include_str!("samples/chain.inpcrd"));
    assert_refused(&format!("{topology}%FLAG LES_NTYP\n%FORMAT(10I8)\n       1\n\x0c{coordinates}"), "an LES system");
}
