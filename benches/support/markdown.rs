//! Tables, and the numbers in them.

/// The first column is a label, and the rest are numbers. They line up in a terminal too.
pub fn table(title: &str, note: &str, head: &[String], rows: &[Vec<String>]) -> String {
    let widest = |column: usize| {
        let cells = rows.iter().map(|row| &row[column]).chain([&head[column]]);
        cells.map(|cell| cell.chars().count()).fold(1, usize::max)
    };
    let widths: Vec<_> = (0..head.len()).map(widest).collect();
    let line = |cells: &[String]| {
        let pad = |(cell, width): (&String, &usize)| format!(" {cell:>width$} |");
        let numbers: String = cells.iter().zip(&widths).skip(1).map(pad).collect();
        format!("| {:1$} |{numbers}\n", cells[0], widths[0])
    };
    let rule: String = widths[1..].iter().map(|width| "-".repeat(width + 1) + ":|").collect();
    let body: String = rows.iter().map(|row| line(row)).collect();
    let first_rule = "-".repeat(widths[0] + 2);
    format!("### {title}\n\n{note}\n\n{}|{first_rule}|{rule}\n{body}\n", line(head))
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
