//! Parcels whose ρ was hashed from fresh randomness, so that no reader can make their header again.

use crate::error::Result;
use crate::member::Member;
use crate::member::parcels::{HeaderPolicy, Policy};
use crate::member::signers::SignerPolicy;
use crate::message::Context;
use crate::parcel::{Head, Opener, Repair};

impl Member {
    /// [`unwrap_parcel`](Self::unwrap_parcel) for a parcel, stream or repair that release `ca82c56`
    /// wrote. Every other call refuses those, as it does a forged header.
    ///
    /// **Use it on your own archives, and never on received input** or as a fallback. It does not
    /// check the header, so the argument against chosen ciphertexts in `docs/proof.md` does not
    /// cover a key that has used it. Seal the archive again, and then [rotate](Self::rotate). Keep
    /// the old key until the archive is sealed to the new one.
    ///
    /// It reads from any signer or none. The manifest reports the
    /// [sender](crate::parcel::Manifest::sender) and its standing.
    ///
    /// # Errors
    ///
    /// As [`unwrap_parcel_from_any_signer`](Self::unwrap_parcel_from_any_signer).
    #[doc(alias("migrate", "lenient"))]
    pub fn unwrap_legacy_parcel(
        &self,
        head: &Head,
        context: Context<'_>,
        repair: Option<&Repair>,
    ) -> Result<Opener> {
        let lenient = Policy { signers: SignerPolicy::Any, headers: HeaderPolicy::Any };
        self.unwrap_head(head, context, repair, lenient)
    }
}
