//! Bad input and interruption. A numerical outcome is a status, never an `Error`.

/// Why a call could not be carried out.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("{what} has size {found}, but {expected} was expected")]
    Size { what: &'static str, expected: usize, found: usize },
    #[error("the system has {m} equations and {n} unknowns; it must be square")]
    NotSquare { m: usize, n: usize },
    #[error("{what} must be finite, but entry {index} is {value}")]
    NotFinite { what: &'static str, index: usize, value: f64 },
    #[error("L must be strictly lower triangular, but has an entry at ({row}, {column})")]
    NotLowerTriangular { row: usize, column: usize },
    #[error("the index arrays of a sparse matrix are inconsistent")]
    MalformedMatrix,
    #[error("{what} would exceed the limit of {limit}")]
    TooLarge { what: &'static str, limit: usize },
    #[error("the function is not finite at {place}: {operation}")]
    Domain { place: String, operation: String },
    #[error("{what} is singular, so {consequence}")]
    Singular { what: &'static str, consequence: &'static str },
    #[error(
        "{operation} is applied to an unknown{site}, which gives infinitely many jumps; it can be \
         applied to time and parameters only. For a few steps, write them with np.where"
    )]
    Staircase { operation: &'static str, site: String },
    #[error("the box holds a jump of {operation}, so no Lipschitz constant exists there")]
    Jump { operation: String },
    #[error("the box leaves the domain of {operation}, or reaches a point where its slope is unbounded")]
    Unbounded { operation: String },

    #[error("{name} must be {rule}, but it is {value:?}")]
    Range { name: &'static str, rule: &'static str, value: f64 },
    #[error("the stored function is corrupt: {0}")]
    Corrupt(&'static str),
    #[error(
        "the stored function has format {found}, and this release reads up to {known}; upgrade pcsnewton"
    )]
    Format { found: u32, known: u32 },
    #[error("there is not enough memory for {what}")]
    Memory { what: &'static str },
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

pub fn check_size(what: &'static str, expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::Size { what, expected, found }) }
}

pub fn check_finite(what: &'static str, values: &[f64]) -> Result<()> {
    match values.iter().position(|v| !v.is_finite()) {
        None => Ok(()),
        Some(index) => Err(Error::NotFinite { what, index, value: values[index] }),
    }
}

pub fn check_limit(what: &'static str, limit: usize, wanted: usize) -> Result<()> {
    if wanted <= limit { Ok(()) } else { Err(Error::TooLarge { what, limit }) }
}

/// Rust aborts where an allocation fails, so work that makes many asks for their sum first.
pub fn check_memory(what: &'static str, bytes: usize) -> Result<()> {
    let mut probe = Vec::<u8>::new();
    let is_granted = bytes < 1 << 20 || probe.try_reserve_exact(bytes).is_ok();
    std::hint::black_box(&probe);
    if is_granted { Ok(()) } else { Err(Error::Memory { what }) }
}

pub fn check_range(name: &'static str, value: f64, holds: bool, rule: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Range { name, rule, value }) }
}
