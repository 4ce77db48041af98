//! The chemical elements.

const SYMBOLS: &str = "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr \
    Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re \
    Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh \
    Fl Mc Lv Ts Og";

/// The atomic number of a symbol, in any letter case.
pub(crate) fn atomic_number(name: &str) -> Option<usize> {
    SYMBOLS.split(' ').position(|symbol| symbol.eq_ignore_ascii_case(name)).map(|index| index + 1)
}

/// The symbol of an atomic number, or X for none.
pub(crate) fn symbol(number: usize) -> &'static str {
    SYMBOLS.split(' ').nth(number.wrapping_sub(1)).unwrap_or("X")
}
