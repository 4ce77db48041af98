//! The wave vectors of a bulk cell within a cutoff, and the kernel at each.
//!
//! Half of them are held, in rows along the third axis, with the modes +n and −n side by side.

use std::f64::consts::TAU;

use pme_core::{Cell, Error, Result, Split, Sums};
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3, dot};

/// The most wave vectors in the box around the cutoff sphere.
const MAX_WAVES: f64 = 2e8;

/// The wave vectors that share their first two mode numbers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row {
    pub modes: [i32; 2],
    /// It holds n from 0 to one less than this.
    pub len: usize,
}

/// For +n and −n: ĝ/V and its derivative by k², or zeros for a wave vector that is left out.
pub(crate) type Kernels = [[f64; 2]; 2];

#[derive(Debug, Default)]
pub(crate) struct Waves {
    pub rows: Vec<Row>,
    /// The largest mode number along each axis.
    pub highest: [usize; 3],
    pub kernels: Vec<Kernels>,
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
        let (step, per_volume) = (wave_vector(cell, [0; 2], 1.0), cell.volume().recip());
        let transform = split.transform_by_square();
        self.rows.clear();
        self.kernels.clear();
        for modes in (0..=first).flat_map(|x| (if x == 0 { 0 } else { -second }..=second).map(move |y| [x, y])) {
            let start = wave_vector(cell, modes, 0.0);
            let square = |n: i32| {
                let wave = linalg::add(start, linalg::scale(step, n.into()));
                dot(wave, wave)
            };
            let Some(last) = (0..=third).rfind(|&n| square(n).min(square(-n)) <= limit * limit) else { continue };
            let kernel = |n: i32, held: bool| match square(n) {
                square if held && square > 0.0 && square <= limit * limit => {
                    transform(square).map(|value| value * per_volume)
                }
                _ => [0.0; 2],
            };
            self.kernels.extend((0..=last).map(|n| [kernel(n, true), kernel(-n, n > 0 && modes != [0; 2])]));
            self.rows.push(Row { modes, len: last as usize + 1 });
        }
        Ok(())
    }

    /// Turns the sums of `AddStructure` into the amplitudes of `AddFields`, and returns energy and virial.
    pub fn weigh(&self, cell: &Cell, virial: bool, entries: &mut [[f64; 4]]) -> Sums {
        let (mut sums, step) = (Sums::default(), wave_vector(cell, [0; 2], 1.0));
        for (row, entries, kernels) in self.rows_of(entries) {
            // Along a row, k ⊗ k is a polynomial in n, so three sums give the virial.
            let (mut energy, mut moments) = (0.0, [0.0; 3]);
            weigh_row(entries, kernels, |n, [kernel, slope], [re, im]| {
                let power = re * re + im * im;
                energy += kernel * power;
                moments = linalg::add(moments, linalg::scale([1.0, n, n * n], 2.0 * slope * power));
                [kernel * re, kernel * im]
            });
            sums.energy += energy;
            if virial {
                add_row_moments(&mut sums.virial, wave_vector(cell, row.modes, 0.0), step, moments);
            }
        }
        with_pressure(sums)
    }

    /// Weighs the change of the structure factor, with the `unchanged` sums and the change of the kernel under
    /// the `strain`. The virial lacks the change of the wave vectors.
    pub fn weigh_change(
        &self,
        cell: &Cell,
        (split, strain): (&Split, &Mat3),
        unchanged: &[[f64; 4]],
        entries: &mut [[f64; 4]],
    ) -> Sums {
        let (mut sums, step, volume) = (Sums::default(), wave_vector(cell, [0; 2], 1.0), cell.volume());
        let (dilation, mut unchanged) =
            (linalg::trace(strain), unchanged.iter().flat_map(|&entry| opposite_waves(entry)));
        for (row, entries, kernels) in self.rows_of(entries) {
            let (start, mut moments) = (wave_vector(cell, row.modes, 0.0), [0.0; 3]);
            weigh_row(entries, kernels, |n, [kernel, slope], [re_change, im_change]| {
                let ([re, im], wave) =
                    (unchanged.next().unwrap_or_default(), linalg::add(start, linalg::scale(step, n)));
                let stretch = -2.0 * dot(linalg::combine(wave, strain), wave);
                let mut changes = [stretch * slope - dilation * kernel, -dilation * slope];
                if stretch != 0.0 && kernel != 0.0 {
                    changes[1] += stretch * split.transform_curvature(linalg::norm(wave), slope * volume) / volume;
                }
                let (power, power_change) = (re * re + im * im, 2.0 * (re * re_change + im * im_change));
                sums.energy += kernel * power_change + changes[0] * power;
                let weight = 2.0 * (slope * power_change + changes[1] * power);
                moments = linalg::add(moments, linalg::scale([1.0, n, n * n], weight));
                [kernel * re_change + changes[0] * re, kernel * im_change + changes[0] * im]
            });
            add_row_moments(&mut sums.virial, start, step, moments);
        }
        with_pressure(sums)
    }

    /// Adds i**k**·**μ** along the third axis to the sums, from those whose charges are that product for its first mode.
    pub fn add_third_tilt(&self, tilts: &[[f64; 4]], entries: &mut [[f64; 4]]) {
        let modes = self.rows.iter().flat_map(|row| 0..row.len);
        for ((entry, [re_cos, re_sin, im_cos, im_sin]), n) in entries.iter_mut().zip(tilts).zip(modes) {
            let terms = [-re_sin, *re_cos, -im_sin, *im_cos];
            *entry = std::array::from_fn(|k| entry[k] + n as f64 * terms[k]);
        }
    }

    /// Weighs the amplitudes for the kernel times the component of **r** along `direction`.
    pub fn weigh_moment(&self, cell: &Cell, direction: Vec3, entries: &mut [[f64; 4]]) {
        for (row, entries, kernels) in self.rows_of(entries) {
            weigh_row(entries, kernels, |n, [_, slope], [re, im]| {
                let derivative = 2.0 * slope * dot(wave_vector(cell, row.modes, n), direction);
                [derivative * im, -derivative * re]
            });
        }
    }

    fn rows_of<'a>(
        &'a self,
        mut entries: &'a mut [[f64; 4]],
    ) -> impl Iterator<Item = (&'a Row, &'a mut [[f64; 4]], &'a [Kernels])> {
        let mut kernels = &self.kernels[..];
        self.rows
            .iter()
            .map_while(move |row| Some((row, entries.split_off_mut(..row.len)?, kernels.split_off(..row.len)?)))
    }
}

/// Adds Σ w **k** ⊗ **k** of a row, from the `moments` Σ w, Σ wn and Σ wn².
fn add_row_moments(virial: &mut Mat3, start: Vec3, step: Vec3, moments: Vec3) {
    linalg::add_outer(virial, 1.0, start, linalg::combine(moments, &[start, step, [0.0; 3]]));
    linalg::add_outer(virial, 1.0, step, linalg::combine(moments, &[[0.0; 3], start, step]));
}

/// Adds the virial's E δ.
fn with_pressure(Sums { energy, virial, .. }: Sums) -> Sums {
    Sums::new(energy, linalg::sum_of([(1.0, &linalg::symmetric_part(&virial)), (energy, &IDENTITY)]))
}

/// The structure factors of +n and −n.
#[inline]
fn opposite_waves([re_cos, re_sin, im_cos, im_sin]: [f64; 4]) -> [[f64; 2]; 2] {
    [[re_cos - im_sin, im_cos + re_sin], [re_cos + im_sin, im_cos - re_sin]]
}

/// `weigh` gets each wave's third mode number, kernel and structure factor, and returns the weighted structure factor.
#[inline]
fn weigh_row(
    entries: &mut [[f64; 4]],
    kernels: &[Kernels],
    mut weigh: impl FnMut(f64, [f64; 2], [f64; 2]) -> [f64; 2],
) {
    for ((entry, kernels), n) in entries.iter_mut().zip(kernels).zip((0..).map(f64::from)) {
        let [up, down] = opposite_waves(*entry);
        let (up, down) = (weigh(n, kernels[0], up), weigh(-n, kernels[1], down));
        *entry = [up[0] + down[0], -up[1] - down[1], up[1] - down[1], up[0] - down[0]].map(|half| 2.0 * half);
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
