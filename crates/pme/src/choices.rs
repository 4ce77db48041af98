//! Choices that have names.

/// Defines an enum whose variants have names, for command lines, other languages and reports.
#[doc(hidden)]
#[macro_export]
macro_rules! named_choice {
    ($(#[$doc:meta])* $choice:ident as $what:literal { $($(#[$attribute:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $choice {
            $($(#[$attribute])* $variant,)*
        }

        impl $choice {
            /// The names that `parse` takes.
            pub const NAMES: &[&str] = &[$($name),*];

            /// The name, as `parse` takes it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl std::str::FromStr for $choice {
            type Err = $crate::Error;

            fn from_str(name: &str) -> $crate::Result<Self> {
                match name.to_ascii_lowercase().as_str() {
                    $($name => Ok(Self::$variant),)*
                    _ => Err($crate::Error::invalid($what, format!("{name:?} is not one of {}", Self::NAMES.join(", ")))),
                }
            }
        }

        impl std::fmt::Display for $choice {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.name())
            }
        }
    };
}
pub(crate) use named_choice;

named_choice! {
    /// How the sum is computed.
    Method as "method" {
        /// Whichever the cost model expects to be fastest.
        #[default]
        Auto = "auto",
        /// Classic smooth particle-mesh Ewald: the Gaussian split and B-splines.
        Spme = "spme",
        /// The prolate split with a window fitted to it, which need far fewer mesh points.
        /// Kernels other than Coulomb's, and smooth plans of wires, keep the Gaussian split.
        Prolate = "prolate",
        /// The Ewald sum with no mesh.
        Direct = "direct",
    }
}

named_choice! {
    /// The arithmetic of the kernels. Inputs, outputs and long sums are `f64` either way.
    Precision as "precision" {
        /// Single where that keeps the tolerance.
        #[default]
        Auto = "auto",
        /// `f32`.
        Single = "single",
        /// `f64`.
        Double = "double",
    }
}

named_choice! {
    /// A stage of a step on a mesh.
    Stage as "stage" {
        /// Reading the atoms into blocks, and sorting them if the list is stale.
        #[default]
        Sort = "sort",
        /// Building the neighbour list.
        List = "list",
        /// The short-range pairs.
        Pairs = "pairs",
        /// Charges to mesh.
        Spread = "spread",
        /// The two FFTs and the influence function.
        Convolve = "convolve",
        /// Mesh to charges.
        Gather = "gather",
        /// Adding the parts, back in the caller's order.
        Collect = "collect",
    }
}
