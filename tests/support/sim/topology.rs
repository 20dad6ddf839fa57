//! Who hears whom.

/// Whether the second device is in range of the first.
pub type Reach = Box<dyn Fn(usize, usize) -> bool>;

pub fn all() -> Reach {
    Box::new(|_, _| true)
}

/// Device 0 and each other device hear each other. The others are hidden from one another.
pub fn star() -> Reach {
    Box::new(|a, b| a == 0 || b == 0)
}

pub fn line() -> Reach {
    Box::new(|a, b| a.abs_diff(b) == 1)
}

/// Rows of `width`, with device 0 in a corner. Each device hears the eight around it.
pub fn grid(width: usize) -> Reach {
    Box::new(move |a, b| {
        (a / width).abs_diff(b / width) <= 1 && (a % width).abs_diff(b % width) <= 1
    })
}
