//! Tables, and the numbers in them.

/// The first column is a label, and the rest are numbers.
pub fn table(title: &str, note: &str, head: &[String], rows: &[Vec<String>]) -> String {
    let line = |cells: &[String]| format!("| {} |\n", cells.join(" | "));
    let rule = format!("|---|{}\n", "--:|".repeat(head.len() - 1));
    let body: String = rows.iter().map(|row| line(row)).collect();
    format!("### {title}\n\n{note}\n\n{}{rule}{body}\n", line(head))
}

/// A cell, which is a dash if nothing was measured.
pub fn cell(value: Option<String>) -> String {
    value.unwrap_or_else(|| "–".into())
}

/// Three significant figures, or the whole number if that has more.
pub fn rounded(value: f64) -> String {
    match (2.0 - value.log10().floor()) as usize {
        0 => grouped(value.round() as u64),
        decimals => format!("{value:.decimals$}"),
    }
}

/// With commas between the thousands.
pub fn grouped(value: u64) -> String {
    match value / 1000 {
        0 => value.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), value % 1000),
    }
}
