//! Checks, on Linux, that nicbe neither starts blst's threads nor takes them from the program.

use blst::blst_fp12;
use nicbe::{Authority, Capacity, Context, GroupId, SystemRng, UserId};

fn threads() -> usize {
    std::fs::read_dir("/proc/self/task").expect("Linux lists a process's threads").count()
}

fn main() -> nicbe::Result<()> {
    // This uses every kind of batch: pairings, sums of products and affine conversions.
    let mut rng = SystemRng::new()?;
    let params = nicbe::globe_setup(Capacity::new(8)?, &mut rng);
    let mut authority = Authority::new(&params, &mut rng);
    let (_, pump) = authority.key_regis(UserId::new("pump")?, &mut rng)?;
    let (valve, _) = authority.key_regis(UserId::new("valve")?, &mut rng)?;
    let member = nicbe::key_derive(&params, GroupId::new("plant")?, &pump, [&valve], &mut rng)?;
    let sealed = member.group().everyone()?.seal(b"stop", Context::default(), &mut rng)?;
    assert_eq!(member.open(&sealed, Context::default())?.plaintext(), b"stop");
    assert_eq!(threads(), 1, "nicbe started a thread");

    blst_fp12::miller_loop_n(&[Default::default(); 2], &[Default::default(); 2]);
    assert!(threads() > 1, "the program's own blst has lost its threads");
    Ok(())
}
