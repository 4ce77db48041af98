//! The wave vectors of a bulk cell within a cutoff, and the kernel at each.
//!
//! Half of them are held, in rows along the third axis, with the modes +n and −n side by side.

use std::f64::consts::TAU;

use pme_core::linalg::{self, IDENTITY, Vec3, dot};
use pme_core::{Cell, Error, Result, Split, Sums};

/// The most wave vectors in the box around the cutoff sphere.
const MAX_WAVES: f64 = 2e8;

/// The wave vectors that share their first two mode numbers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row {
    pub modes: [i32; 2],
    /// It holds n from 0 to one less than this.
    pub len: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Waves {
    pub rows: Vec<Row>,
    /// The largest mode number along each axis.
    pub highest: [usize; 3],
    /// For +n and −n: ĝ/V and its derivative by k², or zeros for a wave vector that is left out.
    pub kernels: Vec<[[f64; 2]; 2]>,
}

fn wave_vector(cell: &Cell, [first, second]: [i32; 2], third: f64) -> Vec3 {
    linalg::scale(linalg::combine([first.into(), second.into(), third], cell.dual()), TAU)
}

impl Waves {
    pub fn list(&mut self, cell: &Cell, split: &Split, limit: f64) -> Result<()> {
        let highest = cell.vectors().map(|vector| (limit * linalg::norm(vector) / TAU).floor());
        Error::check_limit("the number of wave vectors", highest.iter().map(|n| 2.0 * n + 1.0).product(), MAX_WAVES)?;
        Error::check_limit("the number of wave vectors along one axis", highest.into_iter().fold(0.0, f64::max), 1e6)?;
        self.highest = highest.map(|n| n as usize);
        let [first, second, third] = highest.map(|n| n as i32);
        self.rows.clear();
        self.kernels.clear();
        for modes in (0..=first).flat_map(|x| (if x == 0 { 0 } else { -second }..=second).map(move |y| [x, y])) {
            let length = |n: i32| linalg::norm(wave_vector(cell, modes, n.into()));
            let Some(last) = (0..=third).rfind(|&n| length(n).min(length(-n)) <= limit) else { continue };
            let kernel = |n: i32, held: bool| match length(n) {
                k if held && k > 0.0 && k <= limit => split.transform_and_slope(k).map(|value| value / cell.volume()),
                _ => [0.0; 2],
            };
            self.kernels.extend((0..=last).map(|n| [kernel(n, true), kernel(-n, n > 0 && modes != [0; 2])]));
            self.rows.push(Row { modes, len: last as usize + 1 });
        }
        Ok(())
    }

    /// Turns the sums of `AddStructure` into the amplitudes of `AddFields`, and returns energy and virial.
    pub fn weigh(&self, cell: &Cell, virial: bool, entries: &mut [[f64; 4]]) -> Sums {
        let mut sums = self.for_each_wave(entries, |sums, modes, n, [kernel, slope], [re, im]| {
            sums.energy += kernel * (re * re + im * im);
            if virial {
                let k = wave_vector(cell, modes, n);
                linalg::add_outer(&mut sums.virial, 2.0 * slope * (re * re + im * im), k, k);
            }
            [kernel * re, kernel * im]
        });
        linalg::add_scaled(&mut sums.virial, sums.energy, &IDENTITY);
        sums
    }

    /// The same amplitudes for the kernel times the component of **r** along `direction`.
    pub fn weigh_moment(&self, cell: &Cell, direction: Vec3, entries: &mut [[f64; 4]]) {
        self.for_each_wave(entries, |_, modes, n, [_, slope], [re, im]| {
            let derivative = 2.0 * slope * dot(wave_vector(cell, modes, n), direction);
            [derivative * im, -derivative * re]
        });
    }

    /// `weigh` gets each wave's mode numbers, kernel and structure factor, and returns the weighted structure factor.
    fn for_each_wave(
        &self,
        entries: &mut [[f64; 4]],
        weigh: impl Fn(&mut Sums, [i32; 2], f64, [f64; 2], [f64; 2]) -> [f64; 2],
    ) -> Sums {
        let mut entries = entries.iter_mut().zip(&self.kernels);
        let row_sums = self.rows.iter().map(|row| {
            let mut sums = Sums::default();
            for (n, (entry, kernels)) in entries.by_ref().take(row.len).enumerate() {
                let [re_cos, re_sin, im_cos, im_sin] = *entry;
                let [up, down] = [1.0, -1.0].map(|sign| {
                    let structure = [re_cos - sign * im_sin, im_cos + sign * re_sin];
                    let [re, im] =
                        weigh(&mut sums, row.modes, sign * n as f64, kernels[usize::from(sign < 0.0)], structure);
                    [2.0 * re, -2.0 * im]
                });
                *entry = [up[0] + down[0], up[1] + down[1], down[1] - up[1], up[0] - down[0]];
            }
            sums
        });
        row_sums.sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_of_each_pair_of_opposite_waves_is_held() {
        let (cell, split, mut waves) =
            (Cell::cubic(TAU).unwrap(), Split::gaussian(1.0, 3.0).unwrap(), Waves::default());
        // The simple cubic lattice has 6, 12, 8, 6 and 24 points with n² from 1 to 5.
        for (squared, points) in [(1.5f64, 6), (2.5, 18), (3.5, 26), (4.5, 32), (5.5, 56)] {
            waves.list(&cell, &split, squared.sqrt()).unwrap();
            assert_eq!(waves.kernels.as_flattened().iter().filter(|kernel| kernel[0] > 0.0).count(), points / 2);
        }
        assert!(waves.list(&cell, &split, 1e4).unwrap_err().to_string().contains("wave vectors"));
    }
}
