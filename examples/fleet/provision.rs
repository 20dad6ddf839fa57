//! Making the groups, and keeping little of each.
//!
//! A whole public key has a share for every slot, and an authority holds 5 MB of tables once it has
//! made keys. Both are dropped as soon as their group is made. The operator keeps the certificates,
//! and a sampled device keeps its own column of shares.

use std::collections::BTreeSet;
use std::ops::Range;
use std::thread;

use nicbe::rand_core::SeedableRng;
use nicbe::{Authority, Group, GroupId, KeyUpdate, Member, Params, SenderPublicKey, UserId};
use rand_chacha::ChaCha20Rng;

use crate::console::{self, Result};

pub const GROUP_SIZE: usize = 100;
const OPERATOR: &str = "operator";

/// One group, as the operator knows it. It holds no secret.
pub struct Site {
    pub group: Group,
    /// The numbers of its devices, in order of slot.
    pub devices: Range<usize>,
}

/// A sampled device. It is in two groups while it moves, and the newer is last.
pub struct Device {
    pub number: usize,
    pub memberships: Vec<Member>,
}

/// What all the groups share.
pub struct Factory {
    pub params: Params,
    pub operator: SenderPublicKey,
}

impl Factory {
    /// Puts `count` devices into groups, as many groups at once as there are cores.
    pub fn provision_all(
        &self,
        count: usize,
        sampled: &BTreeSet<usize>,
        rng: &mut ChaCha20Rng,
    ) -> Result<(Vec<Site>, Vec<Device>)> {
        let starts: Vec<_> = (0..count).step_by(GROUP_SIZE).collect();
        let mut sites = Vec::new();
        let mut sample = Vec::new();
        let mut progress = console::percentages("provisioning");
        for batch in starts.chunks(thread::available_parallelism().map_or(1, usize::from)) {
            thread::scope(|scope| -> Result {
                let spawn = |start: &usize| {
                    // Each group has its own generator, so the number of cores changes no key.
                    let devices = *start..count.min(start + GROUP_SIZE);
                    let mut rng = ChaCha20Rng::from_rng(rng);
                    scope.spawn(move || self.provision(devices, sampled, &mut rng))
                };
                for worker in batch.iter().map(spawn).collect::<Vec<_>>() {
                    let (site, devices) = worker.join().map_err(|_| "a thread failed")??;
                    sites.push(site);
                    sample.extend(devices);
                    progress(sites.len(), starts.len());
                }
                Ok(())
            })?;
        }
        Ok((sites, sample))
    }

    /// Makes a closed group of these devices. It gets an authority of its own, since an authority
    /// gives each slot to one holder.
    pub fn provision(
        &self,
        devices: Range<usize>,
        sampled: &BTreeSet<usize>,
        rng: &mut ChaCha20Rng,
    ) -> nicbe::Result<(Site, Vec<Device>)> {
        let id = GroupId::closed(format!("site-{}", devices.start))?;
        let mut authority = Authority::new(&self.params, rng);
        let mut keys = Vec::new();
        let mut secrets = Vec::new();
        for number in devices.clone() {
            let (public, secret) =
                authority.key_regis(UserId::new(format!("device-{number}"))?, rng)?;
            keys.push(public.with_grant(&authority.grant(&id, public.certificate())?)?);
            if sampled.contains(&number) {
                secrets.push((number, secret));
            }
        }
        // The operator's one key gets a credential in every group.
        let credential = authority.credential(&id, UserId::new(OPERATOR)?, self.operator, None)?;
        let mut group = Group::new(&self.params, authority.key(), id.clone(), &keys)?;
        group.key_update(KeyUpdate::AdmitSender(&credential))?;

        let mut sample = Vec::new();
        for (number, secret) in secrets {
            let params = self.params.member_part(secret.certificate().slot())?;
            let mut member = nicbe::key_derive(&params, id.clone(), &secret, &keys, rng)?;
            member.key_update(KeyUpdate::AdmitSender(&credential))?;
            sample.push(Device { number, memberships: vec![member] });
        }
        // A real fleet would store `to_encrypted_bytes` of the authority here, to admit and revoke
        // later.
        Ok((Site { group, devices }, sample))
    }
}
