//! Systems made from a seed.

use std::array::from_fn;
use std::fmt::Write;

use fastrand::Rng;
use pme::{Cell, Options, Results, ScaledPair, Solver, System};
use pme_core::linalg::{self, Mat3, Vec3};
use pme_core::{Atoms, PairTable, SortedAtoms};
use pme_realspace::NeighbourList;

/// A system that owns its arrays.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the fields are those of `System`")]
pub struct Sample {
    pub positions: Vec<Vec3>,
    pub charges: Vec<f64>,
    pub cell: Cell,
    pub pairs: Vec<ScaledPair>,
    pub widths: Option<Vec<f64>>,
    pub dipoles: Option<Vec<Vec3>>,
}

impl Sample {
    /// Point charges without scaled pairs.
    pub fn new(positions: impl Into<Vec<Vec3>>, charges: impl Into<Vec<f64>>, cell: Cell) -> Self {
        Self {
            positions: positions.into(),
            charges: charges.into(),
            cell,
            pairs: Vec::new(),
            widths: None,
            dipoles: None,
        }
    }

    /// Rock salt with `side` ions along each edge of a cube, `distance` apart, each moved by up to `jitter`.
    pub fn rock_salt(side: usize, distance: f64, jitter: f64, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let positions: Vec<Vec3> =
            sites([side; 3]).map(|site| site.map(|n| distance * n as f64 + jitter * signed(&mut rng))).collect();
        let charges: Vec<f64> =
            sites([side; 3]).map(|[x, y, z]| if (x + y + z) % 2 == 0 { 1.0 } else { -1.0 }).collect();
        Self::new(positions, charges, cubic(distance * side as f64))
    }

    /// Unit charges of random sign, one in each of about `atoms` equal parts of the cell. An even number is neutral.
    pub fn melt(atoms: usize, vectors: Mat3, seed: u64) -> Self {
        let (mut rng, cell) = (Rng::with_seed(seed), Cell::new(vectors).expect("the vectors are independent"));
        let (reduced, spacing) = (cell.reduced(), (cell.volume() / atoms as f64).cbrt());
        let counts = reduced.vectors().map(|vector| (linalg::norm(vector) / spacing).ceil() as usize);
        let mut free: Vec<_> = sites(counts).collect();
        rng.shuffle(&mut free);
        let mut place = |site: [usize; 3]| {
            reduced.cartesian(from_fn(|axis| (site[axis] as f64 + 0.5 + 0.3 * signed(&mut rng)) / counts[axis] as f64))
        };
        let positions: Vec<Vec3> = free.into_iter().take(atoms).map(&mut place).collect();
        Self::new(positions, (0..atoms).map(|atom| if atom % 2 == 0 { 1.0 } else { -1.0 }).collect::<Vec<_>>(), cell)
    }

    /// SPC/E water at its usual density, in Å: `side`³ randomly turned molecules, disordered as in a liquid.
    pub fn water(side: usize, seed: u64) -> Self {
        const SPACING: f64 = 3.104;
        let (mut rng, mut water) = (Rng::with_seed(seed), Self::new([], [], cubic(SPACING * side as f64)));
        let (sin, cos) = (0.5 * 109.47f64.to_radians()).sin_cos();
        let mut oxygens: Vec<Vec3> =
            sites([side; 3]).map(|site| site.map(|n| SPACING * (n as f64 + 0.5 + 0.5 * signed(&mut rng)))).collect();
        push_apart(&mut oxygens, &water.cell, SPACING).expect("the positions are finite");
        for oxygen in oxygens {
            let (axis, first) = (direction(&mut rng), water.positions.len());
            let sideways = linalg::unit(linalg::cross(axis, direction(&mut rng)));
            let hydrogen =
                |side: f64| linalg::add(oxygen, linalg::combine([cos, side * sin, 0.0], &[axis, sideways, [0.0; 3]]));
            water.positions.extend([oxygen, hydrogen(1.0), hydrogen(-1.0)]);
            water.charges.extend([-0.8476, 0.4238, 0.4238]);
            water.pairs.extend([(0, 1), (0, 2), (1, 2)].map(|(i, j)| ScaledPair::excluded(first + i, first + j)));
        }
        water
    }

    /// A Plummer sphere of equal charges in open space, whose density falls as (1 + r²)^(−5/2).
    pub fn plummer(atoms: usize, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let place = |_| linalg::scale(direction(&mut rng), (rng.f64().powf(-2.0 / 3.0) - 1.0).sqrt().recip());
        Self::new((0..atoms).map(place).collect::<Vec<_>>(), vec![1.0; atoms], Cell::open())
    }

    /// Adds the atoms and pairs of `other`, moved by `shift`.
    pub fn append(&mut self, other: &Self, shift: Vec3) {
        let first = self.positions.len();
        self.positions.extend(other.positions.iter().map(|&position| linalg::add(position, shift)));
        self.charges.extend(&other.charges);
        let moved = |pair: &ScaledPair| ScaledPair::new(first + pair.atoms[0], first + pair.atoms[1], pair.scale);
        self.pairs.extend(other.pairs.iter().map(moved));
    }

    /// The same atoms with dipoles of one `length`, in random directions.
    pub fn with_dipoles(&self, length: f64, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            dipoles: Some(self.charges.iter().map(|_| linalg::scale(direction(&mut rng), length)).collect()),
            ..self.clone()
        }
    }

    /// The same atoms with other axes periodic.
    pub fn with_periodicity(&self, periodic: [bool; 3]) -> Self {
        Self {
            cell: Cell::with_periodicity(*self.cell.vectors(), periodic).expect("the cell was valid"),
            ..self.clone()
        }
    }

    /// Cell and positions after the affine map **r** → **r** `map`.
    pub fn mapped(&self, map: &Mat3) -> Self {
        let cell = Cell::with_periodicity(linalg::product(self.cell.vectors(), map), self.cell.periodic())
            .expect("the map is regular");
        Self {
            positions: self.positions.iter().map(|&position| linalg::combine(position, map)).collect(),
            cell,
            ..self.clone()
        }
    }

    /// Cell and positions times `factor`.
    pub fn scaled(&self, factor: f64) -> Self {
        self.mapped(&linalg::IDENTITY.map(|row| linalg::scale(row, factor)))
    }

    /// The view that a solver takes.
    pub fn system(&self) -> System<'_> {
        let system = System::new(&self.positions, &self.charges, self.cell).with_pairs(&self.pairs);
        let system = self.dipoles.as_ref().map_or(system, |dipoles| system.with_dipoles(dipoles));
        self.widths.as_ref().map_or(system, |widths| system.with_widths(widths))
    }

    /// All results of a new solver, for options that are known to be valid.
    #[track_caller]
    pub fn compute(&self, options: &Options) -> Results {
        let solver = Solver::new(&self.system(), options);
        let results = solver.and_then(|mut solver| solver.compute_all(&self.positions, &self.charges, &self.cell));
        results.expect("the sample can be computed")
    }

    /// Extended XYZ, with each atom named from its charge.
    pub fn to_xyz(&self, species: impl Fn(f64) -> &'static str) -> String {
        let lattice: Vec<String> = self.cell.vectors().as_flattened().iter().map(|x| format!("{x:.4}")).collect();
        let pbc = self.cell.periodic().map(|flag| if flag { "T" } else { "F" }).join(" ");
        let mut text = format!(
            "{}\nLattice=\"{}\" Properties=species:S:1:pos:R:3:charge:R:1 pbc=\"{pbc}\"\n",
            self.charges.len(),
            lattice.join(" ")
        );
        for ([x, y, z], &charge) in self.positions.iter().zip(&self.charges) {
            writeln!(text, "{:<2} {x:10.5} {y:10.5} {z:10.5} {charge:7.4}", species(charge))
                .expect("a string takes any text");
        }
        text
    }

    /// The scaled pairs as rows of `i j scale`.
    pub fn to_pair_rows(&self) -> String {
        self.pairs.iter().map(|pair| format!("{} {} {}\n", pair.atoms[0], pair.atoms[1], pair.scale)).collect()
    }
}

/// A cube whose edge is known to be valid.
pub fn cubic(edge: f64) -> Cell {
    Cell::cubic(edge).expect("the edge is positive")
}

/// A number from −1 to 1.
pub fn signed(rng: &mut Rng) -> f64 {
    2.0 * rng.f64() - 1.0
}

/// A number from the normal distribution.
pub fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

/// A unit vector.
pub fn direction(rng: &mut Rng) -> Vec3 {
    linalg::unit(from_fn(|_| normal(rng)))
}

/// A rotation matrix.
pub fn rotation(rng: &mut Rng) -> Mat3 {
    let first = direction(rng);
    let second = linalg::unit(linalg::cross(first, direction(rng)));
    [first, second, linalg::cross(first, second)]
}

/// Relaxes soft spheres of this `diameter`.
fn push_apart(centres: &mut [Vec3], cell: &Cell, diameter: f64) -> pme::Result<()> {
    let (charges, mut list) = (vec![0.0; centres.len()], NeighbourList::new(0.0)?);
    for _ in 0..12 {
        let sorted = SortedAtoms::<f64>::new(&Atoms::new(centres, &charges, cell)?, diameter)?;
        list.build(&sorted, &PairTable::default())?;
        list.for_each_pair(&sorted, |pair| {
            let (push, [i, j]) =
                (linalg::scale(pair.separation, 0.4 * (diameter / linalg::norm(pair.separation) - 1.0)), pair.atoms);
            (centres[i], centres[j]) = (linalg::add(centres[i], push), linalg::sub(centres[j], push));
        })?;
    }
    Ok(())
}

fn sites([xs, ys, zs]: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
    (0..xs).flat_map(move |x| (0..ys).flat_map(move |y| (0..zs).map(move |z| [x, y, z])))
}
