//! Cells as crystallographers give them.

/// The cell vectors for three lengths and the angles α, β and γ in degrees, with the first along x and the second in
/// the xy plane. There are none unless the lengths are positive and the angles can meet at a corner.
pub fn lattice_from_parameters([a, b, c]: [f64; 3], angles: [f64; 3]) -> Option<[[f64; 3]; 3]> {
    // Through the complement, a right angle gives exactly zero.
    let [cos_alpha, cos_beta, cos_gamma] = angles.map(|angle| (90.0 - angle).to_radians().sin());
    let sin_gamma = (1.0 - cos_gamma * cos_gamma).sqrt();
    let y = (cos_alpha - cos_beta * cos_gamma) / sin_gamma;
    let z = (1.0 - cos_beta * cos_beta - y * y).sqrt();
    let is_valid =
        [a, b, c, z].iter().all(|&length| length > 0.0) && angles.iter().all(|&angle| angle > 0.0 && angle < 180.0);
    is_valid.then_some([[a, 0.0, 0.0], [b * cos_gamma, b * sin_gamma, 0.0], [c * cos_beta, c * y, c * z]])
}
