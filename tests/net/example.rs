//! The `lossy_mesh` example, run as its `main` runs it.

#[allow(dead_code, reason = "its `main` is not called here")]
#[path = "../../examples/lossy_mesh/main.rs"]
mod lossy_mesh;

fn run(args: &str) -> Result<(bool, String), String> {
    let mut out = Vec::new();
    let passed = lossy_mesh::run(args.split_whitespace().map(String::from), &mut out);
    Ok((passed.map_err(|error| error.to_string())?, String::from_utf8(out).unwrap()))
}

#[test]
fn every_outcome_is_right_at_heavy_loss() {
    let (passed, out) = run("--members 4 --loss=0.6 --seed 3").unwrap();
    assert_eq!((passed, out.lines().last()), (true, Some("converged=4/4 opened=15/15 wrong=0")));
}

#[test]
fn nothing_gets_round_a_dead_link() {
    let (passed, out) = run("--members 4 --loss 1").unwrap();
    assert_eq!((passed, out.lines().last()), (false, Some("converged=0/4 opened=0/0 wrong=0")));
}

#[test]
fn bad_arguments_get_one_line_that_says_what_to_give() {
    for (args, error) in [
        ("--members 3", r#"--members cannot be "3"; give a whole number from 4 to 100"#),
        ("--loss NaN", r#"--loss cannot be "NaN"; give a number from 0 to 1"#),
        ("--loss", "--loss has no value; give a number from 0 to 1"),
        ("--fast", r#"unknown argument "--fast"; see --help"#),
    ] {
        assert_eq!(run(args).unwrap_err(), error);
    }
    assert!(run("--help").unwrap().1.contains("--members N"));
}
