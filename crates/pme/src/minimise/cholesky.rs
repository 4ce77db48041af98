//! The inverse of a small symmetric matrix, by rows.

/// Unless the matrix of this `size` is not safely positive definite.
pub(super) fn inverse(matrix: &[f64], size: usize) -> Option<Vec<f64>> {
    /// A pivot below this part of its diagonal entry would give one direction most of the weight.
    const LEAST_PIVOT: f64 = 1e-3;
    let dot = |first: &[f64], second: &[f64]| first.iter().zip(second).map(|(a, b)| a * b).sum::<f64>();
    // The matrix is L Lᵀ, and its inverse the sum of the outer products of the rows of L⁻¹.
    let [mut factor, mut rows, mut inverse] = [(); 3].map(|()| vec![0.0; size * size]);
    for i in 0..size {
        let (earlier, row) = rows.split_at_mut(i * size);
        row[i] = 1.0;
        for j in 0..i {
            let entry = (matrix[i * size + j] - dot(&factor[i * size..][..j], &factor[j * size..][..j]))
                * earlier[j * size + j];
            factor[i * size + j] = entry;
            row.iter_mut().zip(&earlier[j * size..][..=j]).for_each(|(sum, term)| *sum -= entry * term);
        }
        let pivot = matrix[i * size + i] - dot(&factor[i * size..][..i], &factor[i * size..][..i]);
        let per_root = (pivot > LEAST_PIVOT * matrix[i * size + i]).then(|| pivot.sqrt().recip())?;
        let row = &mut row[..=i];
        row.iter_mut().for_each(|entry| *entry *= per_root);
        for (sums, weight) in inverse.chunks_exact_mut(size).zip(&*row) {
            sums.iter_mut().zip(&*row).for_each(|(sum, term)| *sum += weight * term);
        }
    }
    Some(inverse)
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_inverts_a_definite_matrix_and_refuses_another() {
        let inverse = super::inverse(&[2.0, -1.0, 0.0, -1.0, 2.0, -1.0, 0.0, -1.0, 2.0], 3).unwrap();
        let exact = [3.0, 2.0, 1.0, 2.0, 4.0, 2.0, 1.0, 2.0, 3.0];
        assert!(inverse.iter().zip(exact).all(|(found, exact)| (4.0 * found - exact).abs() < 1e-14));
        assert_eq!(super::inverse(&[1.0, 2.0, 2.0, 1.0], 2), None);
    }
}
