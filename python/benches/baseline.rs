//! The Rust side of `compare.py`. It does each job that a line of its input names, and prints the
//! seconds that it took.

use std::error::Error;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::time::Instant;

use nicbe::parcel::{Draft, Head, Reader, Writer};
use nicbe::{Authority, Capacity, Context, GroupId, SystemRng, UserId};

fn copy(mut source: impl BufRead, target: &mut impl Write) -> io::Result<()> {
    while let bytes @ [_, ..] = source.fill_buf()? {
        let len = bytes.len();
        target.write_all(bytes)?;
        source.consume(len);
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let rng = &mut SystemRng::new()?;
    let params = nicbe::globe_setup(Capacity::new(100)?, rng);
    let mut authority = Authority::new(&params, rng);
    let users = (0..100).map(|number| UserId::new(format!("user{number}")));
    let users = users.collect::<Result<Vec<_>, _>>()?;
    let keys = users.iter().map(|user| authority.key_regis(user.clone(), rng));
    let keys = keys.collect::<Result<Vec<_>, _>>()?;
    let public = keys.iter().map(|(public, _)| public);
    let member = nicbe::key_derive(&params, GroupId::new("bench")?, &keys[0].1, public, rng)?;
    let half = || member.group().only(&users[..50]);
    let address = half()?.address();
    let (header, _) = half()?.encrypt(rng)?;
    let context = Context::new("bench");

    for job in io::stdin().lines() {
        let job = job?;
        let start = Instant::now();
        match &job[..] {
            "encrypt" => drop(half()?.encrypt(rng)?),
            "decrypt" => drop(member.decrypt(&address, &header)?),
            "seal" => {
                let draft = Draft::to(half()?).signed_by(member.secret_key());
                let mut writer = Writer::new(&draft, context, File::create("rust.parcel")?, rng)?;
                copy(BufReader::with_capacity(1 << 18, File::open("plain")?), &mut writer)?;
                writer.finish()?;
            }
            _ => {
                let mut source = File::open("rust.parcel")?;
                let opener = member.unwrap_parcel(&Head::read_from(&mut source)?, context, None)?;
                copy(Reader::new(opener, source)?, &mut File::create("rust.copy")?)?;
            }
        }
        println!("{}", start.elapsed().as_secs_f64());
    }
    Ok(())
}
