//! The atom styles of LAMMPS, as the columns of a data file.

use crate::number::quoted;

/// The columns after an atom's id, by the names under which a hybrid style merges them. `x` and `mu` have three values.
const STYLES: [(&str, &str); 27] = [
    ("amoeba", "molecule type q x"),
    ("angle", "molecule type x"),
    ("atomic", "type x"),
    ("body", "type bodyflag mass x"),
    ("bond", "molecule type x"),
    ("bpm/sphere", "molecule type radius mass x"),
    ("charge", "type q x"),
    ("dielectric", "molecule type q x nx ny nz area ed em epsilon curvature"),
    ("dipole", "type q x mu"),
    ("dpd", "type theta x"),
    ("edpd", "type temperature capacity x"),
    ("electron", "type q espin eradius x"),
    ("ellipsoid", "type ellipsoidflag mass x"),
    ("full", "molecule type q x"),
    ("line", "molecule type lineflag mass x"),
    ("mdpd", "type rho x"),
    ("molecular", "molecule type x"),
    ("oxdna", "type x"),
    ("peri", "type volume mass x"),
    ("rheo", "type status rho x"),
    ("rheo/thermal", "type status rho energy x"),
    ("sph", "type rho energy cv x"),
    ("sphere", "type radius mass x"),
    ("spin", "type x sx sy sz spin"),
    ("template", "molecule template member type x"),
    ("tri", "molecule type triangleflag mass x"),
    ("wavepacket", "type q espin eradius etag real imaginary x"),
];

/// The place of each value in a line.
#[derive(Clone, Debug)]
pub(crate) struct Style {
    pub name: String,
    pub kind: usize,
    pub position: usize,
    pub molecule: Option<usize>,
    pub charge: Option<usize>,
    pub dipole: Option<usize>,
    /// The values of a line without image flags.
    pub width: usize,
}

impl Style {
    /// By the arguments of the command `atom_style`. The error is a cause.
    pub fn named(arguments: &str) -> Result<Self, String> {
        let arguments = arguments.to_ascii_lowercase();
        let mut words = arguments.split([' ', '\t', ',']).filter(|word| !word.is_empty());
        let first = words.next().unwrap_or_default();
        let unknown = || {
            let names = STYLES.map(|style| style.0).join(", ");
            format!("the atom style {} is not read; {names} and hybrid are", quoted(first))
        };
        if plain_name(first) != "hybrid" {
            return Ok(Self::with_columns(plain_name(first), columns_of(first).ok_or_else(unknown)?));
        }
        // Other words are the arguments of a style, or belong to a comment.
        let parts: Vec<&str> = words.filter(|word| columns_of(word).is_some()).map(plain_name).collect();
        if parts.is_empty() {
            return Err("the file does not say what its hybrid style is made of; give the atom style as in the input script, such as \"hybrid sphere charge\"".into());
        }
        let mut columns = vec!["type", "x"];
        for column in parts.iter().filter_map(|part| columns_of(part)).flatten() {
            columns.extend((!columns.contains(&column)).then_some(column));
        }
        Ok(Self::with_columns(&format!("hybrid {}", quoted(&parts.join(" ")).replace('"', "")), columns.into_iter()))
    }

    /// The style in the `comment` on the Atoms line, unless that is free text.
    pub fn in_comment(comment: &str) -> Option<Result<Self, String>> {
        let comment = comment.to_ascii_lowercase();
        let after_keyword = comment.split_once("style").map(|(_, rest)| rest.trim_start_matches([' ', '\t', ':', '=']));
        let names_one = |text: &&str| {
            let first = text.split([' ', '\t', ',']).next().unwrap_or_default();
            columns_of(first).is_some() || ["hybrid", "smd", "tdpd"].contains(&plain_name(first))
        };
        [Some(comment.trim_ascii()), after_keyword].into_iter().flatten().find(names_one).map(Self::named)
    }

    /// The likeliest style for a line of so many `values`, of which three may be image flags.
    pub fn guess(values: usize, has_bonds: bool) -> Self {
        let name = match if values > 7 { values - 3 } else { values } {
            6 if has_bonds => "molecular",
            6 => "charge",
            7.. => "full",
            _ => "atomic",
        };
        Self::with_columns(name, columns_of(name).expect("it is in the table"))
    }

    /// What LAMMPS computes for this style beside point charges.
    pub fn left_out(&self) -> Option<&'static str> {
        let parts = [
            ("amoeba", "multipoles"),
            ("dielectric", "dielectric surfaces"),
            ("electron", "widths of the electrons"),
            ("wavepacket", "widths of the electrons"),
        ];
        parts.into_iter().find(|(style, _)| self.name.split(' ').any(|name| name == *style)).map(|(_, what)| what)
    }

    fn with_columns(name: &str, columns: impl Iterator<Item = &'static str>) -> Self {
        let mut style =
            Self { name: name.into(), kind: 0, position: 0, molecule: None, charge: None, dipole: None, width: 1 };
        for column in columns {
            match column {
                "type" => style.kind = style.width,
                "x" => style.position = style.width,
                "molecule" => style.molecule = Some(style.width),
                "q" => style.charge = Some(style.width),
                "mu" => style.dipole = Some(style.width),
                _ => {}
            }
            style.width += if matches!(column, "x" | "mu") { 3 } else { 1 };
        }
        style
    }
}

/// Without the suffix of an accelerated style, as in full/kk.
fn plain_name(name: &str) -> &str {
    let is_known = STYLES.iter().any(|style| style.0 == name);
    if is_known { name } else { name.split('/').next().unwrap_or_default() }
}

fn columns_of(name: &str) -> Option<impl Iterator<Item = &'static str> + use<>> {
    STYLES.iter().find(|style| style.0 == plain_name(name)).map(|style| style.1.split(' '))
}
