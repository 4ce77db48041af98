//! The command as a user runs it.

use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

/// Rock salt with its ions one unit apart.
const SALT: &str =
    "2\nLattice=\"0 1 1 1 0 1 1 1 0\" Properties=species:S:1:pos:R:3:charge:R:1\nNa 0 0 0 1\nCl 1 0 0 -1\n";
const CAPACITOR: &str =
    "2\nLattice=\"2 0 0 0 2 0 0 0 0\" pbc=\"T T F\" Properties=species:S:1:pos:R:3:q:R:1\nNa 0 0 0 1\nCl 1 1 6 -1\n";
const MADELUNG: f64 = 1.747564594633182;

/// Runs in `folder` with `input` on standard input.
fn run_in(folder: &Path, arguments: &str, input: impl AsRef<[u8]>) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pme"));
    command
        .args(arguments.split(' '))
        .current_dir(folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // A command that fails early does not read its input.
    let _ = child.stdin.take().unwrap().write_all(input.as_ref());
    child.wait_with_output().unwrap()
}

#[track_caller]
fn text(arguments: &str, input: impl AsRef<[u8]>) -> String {
    let output = run_in(Path::new("."), arguments, input);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn json(arguments: &str, input: impl AsRef<[u8]>) -> Value {
    serde_json::from_str(&text(&format!("{arguments} --json"), input)).unwrap()
}

#[track_caller]
fn assert_refused(output: Output, words: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(matches!(output.status.code(), Some(1 | 2)) && message.contains(words), "{message}");
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn compute_prints_a_summary_or_one_object_for_each_frame() {
    let summary = text("compute - --tol 1e-9 --units ev-angstrom", SALT);
    ["2 atoms", "bulk", "-25.16431059", "eV", "reciprocal", "measured error", "taken as periodic"]
        .iter()
        .for_each(|words| assert!(summary.contains(words), "{summary}"));
    let lines = text("compute - --tol 1e-11 --json", format!("{SALT}\n{CAPACITOR}"));
    let frames: Vec<Value> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(frames.len() == 2 && (number(&frames[0]["energy"]) + MADELUNG).abs() < 1e-10);
    assert_eq!(frames[1]["terms"].as_object().unwrap().values().map(number).sum::<f64>(), number(&frames[1]["energy"]));
}

#[test]
fn given_parameters_are_used_and_a_missed_tolerance_is_reported() {
    let output = run_in(Path::new("."), "compute - --alpha 1 --cutoff 1.5 --mesh 6,6,8 --order 4 --json", SALT);
    let parameters = &serde_json::from_slice::<Value>(&output.stdout).unwrap()["parameters"];
    assert_eq!(
        (&parameters["method"], &parameters["mesh"], number(&parameters["cutoff"])),
        (&"spme".into(), &[6, 6, 8].into(), 1.5)
    );
    assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("do not keep the tolerance"));
}

#[test]
fn plan_bench_and_compare_report_what_they_promise() {
    assert!(text("plan - --method prolate", SALT).contains("modelled ms"));
    let bench = json("bench - --method prolate --steps 2", SALT);
    assert_eq!(bench["parameters"], json("compute - --method prolate", SALT)["parameters"]);
    assert!(["plan_ms", "step_ms", "fresh_ms"].iter().all(|key| number(&bench[key]) > 0.0));
    assert_eq!(bench["step_stages_ms"].as_object().unwrap().len(), 7);
    let compare = json("compare - --tol 1e-6", CAPACITOR);
    assert!(
        ["mesh", "direct"].iter().all(|method| (0.0..1e-6).contains(&number(&compare[method]["errors"]["forces"])))
    );
}

#[test]
fn pairs_and_probes_come_from_files() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("pairs"), "# i j scale\n1 0 0.5\n").unwrap();
    std::fs::write(folder.path().join("probes"), "0.5 0.3 0.1\n").unwrap();
    let output = run_in(folder.path(), "compute - --pairs pairs --probes probes --tol 1e-9 --json", SALT);
    let results: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!((number(&results["energy"]) + MADELUNG - 0.5).abs() < 1e-8);
    // The plane halfway between two opposite ions is at zero.
    assert!(number(&results["probe_potentials"][0]).abs() < 1e-8 && number(&results["probe_fields"][0][0]) > 1.0);
}

#[test]
fn maps_hold_the_potential_of_a_capacitor() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, more: &str| {
        assert!(
            run_in(folder.path(), &format!("map - --spacing 1 --padding 8 --output {name}{more}"), CAPACITOR)
                .status
                .success()
        );
        std::fs::read_to_string(folder.path().join(name)).unwrap()
    };
    // Outside, the potential is ±2πσd.
    let outside = std::f64::consts::TAU * 6.0 / 4.0;
    let is_near = |word: &str, expected: f64| (word.parse::<f64>().unwrap() - expected).abs() < 1e-4;
    let profile = write("profile.csv", " --axis z");
    assert!(
        profile.lines().count() == 23 && is_near(profile.lines().nth(1).unwrap().split(',').nth(1).unwrap(), outside)
    );
    let cube = write("map.cube", "");
    let values: Vec<&str> = cube.lines().skip(8).flat_map(str::split_whitespace).collect();
    assert!(values.len() == 2 * 2 * 22 && is_near(values[0], outside) && is_near(values[21], -outside));
    assert!(
        cube.lines().nth(6).unwrap().trim_start().starts_with("11 ")
            && is_near(cube.lines().nth(5).unwrap().split_whitespace().last().unwrap(), 1.889726)
    );
    let dx = write("map.dx", "");
    assert!(dx.contains("counts 2 2 22") && is_near(dx.lines().nth(8).unwrap().split(' ').next().unwrap(), outside));
}

#[test]
fn a_failed_map_leaves_files_as_they_were() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("old.dx"), SALT).unwrap();
    assert_refused(run_in(folder.path(), "map - --output old.dx --spacing 1e-4", SALT), "limit");
    assert_refused(run_in(folder.path(), "map old.dx --output ./old.dx", ""), "an input");
    assert_eq!(std::fs::read_to_string(folder.path().join("old.dx")).unwrap(), SALT);
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn green_keeps_the_optical_theorem() {
    let green = json("green --lattice=1,0,0 --lattice=0,1,0 --wavenumber=2 --at=0,0,0 --at=-0.1,0,0 --regular", "");
    assert!((number(&green["values"][0][1]) + 0.5 / std::f64::consts::PI - 0.25).abs() < 1e-10);
    assert_eq!((green["gradients"][1].as_array().unwrap().len(), &green["orders"][0]["indices"]), (3, &[0, 0].into()));
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{SALT}");
    let variants = [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(SALT, u16::to_le_bytes),
        SALT.replace('\n', "\r\n").into_bytes(),
        SALT.replace('\n', "\r").into_bytes(),
        SALT.replace('\n', "\n\n").into_bytes(),
        SALT.replace(' ', "\t").into_bytes(),
        SALT.to_uppercase().into_bytes(),
        SALT.replace("-1\n", "-10.0D-1").into_bytes(),
        [b"2\nnote=\"caf\xe9\" ", &SALT.as_bytes()[2..]].concat(),
    ];
    let expected = json("compute -", SALT)["energy"].clone();
    variants.iter().for_each(|variant| assert_eq!(json("compute -", variant)["energy"], expected));
}

#[test]
fn bad_files_and_options_get_a_message_that_names_the_cause() {
    let cases = [
        (
            "compute -",
            SALT.replace("Cl 1 0 0 -1\n", ""),
            "standard input:3: the file ends after 1 of the frame's 2 atoms",
        ),
        ("compute -", SALT.replace("-1\n", "nan\n"), ":4: the value in column charge is \"nan\""),
        ("compute -", SALT.replace("charge", "mass"), "the columns are species, pos, mass"),
        ("compute -", SALT.replace("Cl 1", "Cl 0"), "atoms 0 and 1 coincide"),
        ("compute -", SALT.replace("1 1 0\"", "1 1 2\""), "singular"),
        ("compute -", "1000000000000\n".into(), "past the limit"),
        ("compute - --pairs -", SALT.into(), "only one of the files"),
        ("compute -", "%VERSION\n".into(), "--coordinates"),
        ("compute -", String::new(), "no frame"),
        ("compute missing.xyz", String::new(), "missing.xyz"),
        ("compute - --tol 1", SALT.into(), "outside the range"),
        ("compute - --kappa 1", SALT.into(), "go together"),
        ("compute - --surface planar", CAPACITOR.into(), "not supported"),
        ("green --lattice=1,0 --wavenumber=6.283185307179586 --at=0.1,0.1", String::new(), "Wood anomaly"),
    ];
    cases.iter().for_each(|(arguments, input, words)| assert_refused(run_in(Path::new("."), arguments, input), words));
}

#[test]
fn options_supply_what_a_file_lacks() {
    let (bare, cell) = ("2\n\nNa 0 0 0\nCl 1 0 0\n", "--cell 0,1,1,1,0,1,1,1,0");
    assert_refused(run_in(Path::new("."), "compute -", bare), "the columns are species, pos");
    assert_refused(run_in(Path::new("."), "compute - --charges Na=1", bare), "no charge for \"Cl\"");
    assert_refused(run_in(Path::new("."), "compute - --charges Na=1,Cl=-1 --pbc TTT", bare), "no cell");
    assert!(text("compute - --charges Na=1,Cl=-1", bare).contains("taken to be in open space"));
    assert!(
        (number(&json(&format!("compute - --charges Na=1,Cl=-1 {cell} --tol 1e-9"), bare)["energy"]) + MADELUNG).abs()
            < 1e-8
    );
    assert_eq!(number(&json("compute - --charge-column 5", "2\n\nNa 0 0 0 1\nCl 2 0 0 -1\n")["energy"]), -0.5);
    let bonded = "pair\n2 atoms\n1 bonds\n1 atom types\nAtoms\n1 1 1 1 0 0 0\n2 1 1 -1 2 0 0\nBonds\n1 1 1 2\n";
    for (option, energy) in
        [("--format lammps", -0.5), ("--special-bonds 0.5,1,1", -0.25), ("--exclude-molecules", 0.0)]
    {
        assert!((number(&json(&format!("compute - {option}"), bonded)["energy"]) - energy).abs() < 1e-12);
    }
}

#[test]
fn a_format_with_its_own_units_is_converted() {
    let pair = "ATOM 1 NA ION 1 0.0 0.0 0.0 1.0 1.0\nATOM 2 CL ION 2 2.0 0.0 0.0 -1.0 1.0\n";
    // Two elementary charges 2 Å apart have 7.19982 eV.
    for (units, in_one_ev) in
        [("ev-angstrom", 1.0), ("kj-mol-nm", 96.48533), ("atomic", 1.0 / 27.21139), ("si", 1.602177e-19)]
    {
        let energy = number(&json(&format!("compute - --units {units}"), pair)["energy"]);
        assert!((energy / in_one_ev + 7.19982).abs() < 1e-4, "{units}: {energy}");
    }
}

#[test]
fn results_are_written_whole_and_read_back() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &str, input: &str| run_in(folder.path(), arguments, input);
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(run("compute - --output out.xyz", SALT).status.success());
    assert_eq!(json("compute -", read("out.xyz"))["energy"], json("compute -", SALT)["energy"]);
    let before = read("out.xyz");
    assert_refused(run("compute out.xyz --output out.xyz", ""), "an input");
    assert_refused(run("compute - --output out.xyz", &format!("{CAPACITOR}2\n")), "ends");
    assert_eq!(read("out.xyz"), before);
    assert!(run("compute - --output out.csv", &SALT.replace("Na", "=1+1")).status.success());
    assert!(read("out.csv").lines().nth(1).unwrap().starts_with("0,0,\"'=1+1\",0.0,"));
}

#[test]
fn a_job_that_is_killed_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_pme"));
    command
        .args(["compute", "-", "--output", "out.xyz"])
        .current_dir(&folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // The blank lines fill the reader's buffers, so it starts on the frame while its input is still open.
    child.stdin.as_mut().unwrap().write_all(format!("{SALT}{}", "\n".repeat(1 << 18)).as_bytes()).unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_closed_pipe_is_no_error_and_loses_no_file() {
    let folder = tempfile::tempdir().unwrap();
    for more in [&[][..], &["--output", "out.csv"]] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pme"));
        command.args(["compute", "-"]).args(more).current_dir(&folder).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        drop(child.stdout.take());
        child.stdin.take().unwrap().write_all(SALT.repeat(3).as_bytes()).unwrap();
        assert!(child.wait().unwrap().success());
    }
    assert_eq!(std::fs::read_to_string(folder.path().join("out.csv")).unwrap().lines().count(), 7);
}

#[test]
#[cfg(target_os = "linux")]
fn limits_are_named_when_memory_is_short() {
    let folder = tempfile::tempdir().unwrap();
    let heap = format!("1000000\n\n{}", "Na 1 1 1\n".repeat(1_000_000));
    let cases = [
        (SALT.replacen('2', "1000000000000", 1), "", "past the limit"),
        (SALT.replacen('2', "999999999", 1), "", "ends after 2"),
        (SALT.replace("Cl 1", "Cl 50"), "--cell 1e-9", "too small for its atoms"),
        (SALT.into(), "--cell 3,3,1e12", "aspect"),
        (heap, "--charges Na=1", "coincide"),
        (SALT.into(), "--mesh 500", "out of memory"),
    ];
    for (text, options, words) in cases {
        std::fs::write(folder.path().join("input"), text).unwrap();
        let script = format!("ulimit -v 500000 && exec \"$0\" compute input --threads 1 {options}");
        let mut shell = Command::new("sh");
        assert_refused(
            shell.args(["-c", &script, env!("CARGO_BIN_EXE_pme")]).current_dir(&folder).output().unwrap(),
            words,
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_work_is_done_where_no_thread_can_start() {
    let water = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/water.xyz");
    let energy = |stack_bytes: &str| {
        let script = "ulimit -v 500000 && exec \"$0\" compute \"$1\" --json";
        let mut shell = Command::new("sh");
        shell.args(["-c", script, env!("CARGO_BIN_EXE_pme"), water]);
        let output = shell.envs([("RUST_MIN_STACK", stack_bytes), ("RAYON_NUM_THREADS", "2")]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        number(&serde_json::from_slice::<Value>(&output.stdout).unwrap()["energy"])
    };
    assert_eq!(energy("1000000000"), energy("2000000"));
}

#[test]
fn groups_and_virials_by_atom() {
    let line = "3\nProperties=species:S:1:pos:R:3:q:R:1:residue:I:1:chain:S:1\nO 0 0 0 1 10 B\nH 1 0 0 -1 9 A\nH 2 0 0 2 9 B\n";
    let by = |column: &str| {
        let found = json(&format!("compute - --groups {column}"), line);
        (found["groups"].to_string(), found["group_energies"].to_string())
    };
    assert_eq!(by("Residue"), (r#"["9","10"]"#.into(), "[[-2.0,0.0],[0.0,0.0]]".into()));
    assert_eq!(by("chain"), (r#"["B","A"]"#.into(), "[[1.0,-3.0],[-3.0,0.0]]".into()));
    assert_eq!(by("species").0, r#"["O","H"]"#);
    let summary = text("compute - --groups chain", line);
    assert!(summary.lines().any(|row| row.split_whitespace().eq(["B", "A", "-3.000000000"])), "{summary}");
    assert_refused(run_in(Path::new("."), "compute - --groups molecule", line), "residue, chain");

    assert!(
        (number(&json("compute - --atom-virials --tol 1e-9", SALT)["atom_virials"][1][2][2]) + MADELUNG / 6.0).abs()
            < 1e-8
    );
    let folder = tempfile::tempdir().unwrap();
    assert!(run_in(folder.path(), "compute - --atom-virials -o out.csv", line).status.success());
    let table = std::fs::read_to_string(folder.path().join("out.csv")).unwrap();
    assert!(
        table.lines().next().unwrap().ends_with("wxz,wxy") && table.lines().nth(2).unwrap().contains(",-1.5,"),
        "{table}"
    );
    assert_refused(run_in(folder.path(), "compute - --atom-virials", line), "--json");
}

#[test]
fn a_file_of_many_frames_is_computed_in_batches_up_to_its_first_fault() {
    let folder = tempfile::tempdir().unwrap();
    let frames = [SALT, CAPACITOR].repeat(300).concat();
    for (last, words) in [
        (SALT.replace("Cl 1", "Cl 0"), "frame 601: atoms 0 and 1 coincide"),
        (SALT.replace("Cl 1", "Cl x"), "many.xyz:2404"),
    ] {
        std::fs::write(folder.path().join("many.xyz"), format!("{frames}{last}{SALT}")).unwrap();
        let output = run_in(folder.path(), "compute many.xyz --tol 1e-8 --json --threads 2", "");
        let lines: Vec<_> = std::str::from_utf8(&output.stdout).unwrap().lines().collect();
        assert!(lines.len() == 600 && lines.chunks(2).all(|pair| *pair == lines[..2]));
        assert!((number(&serde_json::from_str::<Value>(lines[0]).unwrap()["energy"]) + MADELUNG).abs() < 1e-8);
        assert_refused(output, words);
    }
}

#[test]
fn a_column_of_dipoles_gives_fields_and_torques() {
    let lattice = "1\nLattice=\"2 0 0 0 2 0 0 0 2\" Properties=species:S:1:pos:R:3:Dipoles:R:3\nFe 0 0 0 0 0 6\n";
    let (results, folder) = (json("compute - --tol 1e-9", lattice), tempfile::tempdir().unwrap());
    assert!((number(&results["fields"][0][2]) - std::f64::consts::PI).abs() < 1e-8);
    assert!(number(&results["torques"][0][0]).abs() < 1e-8 && results["field_gradients"][0].is_array());

    assert!(run_in(folder.path(), "compute - --output results.xyz", lattice).status.success());
    let again = json("compute - --tol 1e-9", std::fs::read(folder.path().join("results.xyz")).unwrap());
    assert_eq!(again["energy"], results["energy"]);
    assert_refused(
        run_in(folder.path(), "compute - --output results.csv", [lattice, SALT].concat()),
        "only some frames",
    );
    assert_refused(run_in(folder.path(), "compute -", lattice.replace("0 6", "0 x")), "a component of a dipole");
}

#[test]
fn equilibrate_takes_its_parameters_from_columns_or_by_species() {
    // Two points r apart take on ±Δχ / (2η − 2/r).
    let columns = "2\nProperties=species:S:1:pos:R:3:electronegativity:R:1:hardness:R:1\nNa 0 0 0 1 3\nCl 2 0 0 3 3\n";
    let plain = "3\n\nNa 0 0 0\nCl 2 0 0\nAr 1 5 0\n";
    let by_species = "equilibrate - --free Na,Cl --hardness Na=3,Cl=3";
    let runs = [
        json("equilibrate -", columns),
        json(&format!("{by_species} --electronegativity Na=1,Cl=3"), plain),
        json(&format!("{by_species} --external-field -1,0,0"), plain),
        json("equilibrate - --hardness Na=3,Cl=3 --groups species --potential Na=1,Cl=-1", plain),
        json(&format!("{by_species} --groups species --group-charge Cl=-0.4"), plain),
    ];
    assert!(runs.iter().all(|run| (number(&run["charges"][0]) - 0.4).abs() < 1e-5), "{runs:?}");
    assert!((number(&runs[4]["group_potentials"][0]) - 1.0).abs() < 1e-5 && runs[4]["groups"][1] == "Cl");

    let folder = tempfile::tempdir().unwrap();
    let output =
        run_in(folder.path(), "equilibrate - --widths Na=1,Cl=1 --free Na,Cl --total 2 --output found.xyz", plain);
    assert!(String::from_utf8_lossy(&output.stdout).contains("iterations"));
    let again = run_in(folder.path(), "compute found.xyz --json", "");
    let erf_of_one = 0.8427007929497149;
    assert!(
        (number(&serde_json::from_slice::<Value>(&again.stdout).unwrap()["energy"]) - 0.5 * erf_of_one).abs() < 1e-5
    );

    for (options, words) in [
        ("--hardness Na=3", "--hardness gives no value for \"Cl\""),
        ("--free K", "--free names \"K\", which no atom is"),
        ("--free Na,Cl --hardness Na=0.1,Cl=0.1", "no minimum"),
        ("--groups species --potential K=1", "no group named \"K\""),
        ("--free Na", "give hardnesses or widths"),
    ] {
        assert_refused(run_in(Path::new("."), &format!("equilibrate - {options}"), plain), words);
    }
}

#[test]
fn a_lammps_file_has_its_units_and_labels_and_may_be_given_its_style() {
    let file = "units = real\n\n2 atoms\n2 atom types\nAtom Type Labels\n\n1 CO\n2 Co\n\nAtoms # hybrid\n\n1 1 0 0 0 1\n2 Co 2 0 0 -1\n";
    let energy =
        |options: &str| number(&json(&format!("compute - --atom-style hybrid,charge {options}"), file)["energy"]);
    assert!((energy("--units kj-mol-nm") / energy("--units kcal-mol-angstrom") - 4.184).abs() < 1e-12);
    assert_eq!([energy("--charges CO=1,Co=3"), energy("--charges 1=1,2=3")], [1.5; 2]);
    for charges in ["Co=1", "co=1"] {
        let output = run_in(Path::new("."), &format!("compute - --atom-style hybrid,charge --charges {charges}"), file);
        assert_refused(output, "no charge for \"1\", which is \"CO\"");
    }
}

#[test]
fn it_says_what_may_not_be_meant() {
    let wrapped = "2\nLattice=\"9 0 0 3 9 0 0 0 9\" Properties=species:S:1:pos:R:3:q:R:1:molecule:I:1\nH 8.8 1 1 1 5\nF 0.6 1 1 -1 5\n";
    let says_split =
        |options: &str| text(&format!("compute - {options}"), wrapped).contains("splits the molecule of atoms 0 and 1");
    let cases = ["--surface sphere", "--external-field 1,0,0", "--surface planar", "--surface conducting"];
    assert_eq!(cases.map(says_split), [true, true, false, false]);
    let on_site = format!("{}X 0 0 0 0\n", SALT.replacen('2', "3", 1));
    assert_refused(run_in(Path::new("."), "compute -", on_site), "its potential is not");
    let folder = tempfile::tempdir().unwrap();
    let warns =
        |name: &str| !run_in(folder.path(), &format!("map - --spacing 2 --output {name}"), wrapped).stderr.is_empty();
    assert_eq!(["map.dx", "map.cube"].map(warns), [true, false]);
}
