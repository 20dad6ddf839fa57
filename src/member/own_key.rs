//! A member's own key, and the pairings that use it.

use super::column::Column;
use crate::curve::{G2, G2Affine, GtBytes, Prepared};
use crate::encoding::{Decoded, Reader, Writer};
use crate::error::{Error, Result};
use crate::keys::{Certificate, ReadingKey, SecretKey};
use crate::names::{Period, Serial};
use crate::paper::{self, Header};
use crate::roster::Scope;
use crate::scheme::{Derivation, Generators, Row};

pub(crate) struct OwnKey {
    pub(crate) secret: SecretKey,
    /// The period keys that an endpoint has derived towards its next earliest period.
    pub(super) derived: Derivation,
}

impl OwnKey {
    pub(super) fn new(secret: SecretKey) -> Self {
        Self { secret, derived: Derivation::default() }
    }

    pub(crate) fn certificate(&self) -> &Certificate {
        self.secret.certificate()
    }

    pub(crate) fn row(&self) -> Row {
        self.certificate().row()
    }

    pub(crate) fn serial(&self) -> Serial {
        self.certificate().serial()
    }

    /// Refuses a secret key that does not belong to its certificate's row.
    pub(super) fn check(&self, generators: &Generators, h: &Prepared) -> Result<()> {
        let row = self.row();
        let is_good = match &self.secret.secrets.reading {
            ReadingKey::Diagonal(key) => paper::key_derive::is_diagonal(generators, h, row, key),
            ReadingKey::Dated(keys) => {
                let key = keys.leaf(keys.earliest())?;
                paper::dated::is_period_key(generators, h, row, &key, keys.earliest())
            }
        };
        if !is_good {
            return Err(Error::KeyMismatch);
        }
        Ok(())
    }

    /// Decrypt. `date` is a dated header's period and C3, which SK_i has no need of.
    pub(super) fn decapsulate(
        &self,
        column: &Column,
        public_part: &G2,
        header: &Header,
        date: Option<(Period, G2Affine)>,
    ) -> Result<GtBytes> {
        let h = column.h();
        match (&self.secret.secrets.reading, date) {
            (ReadingKey::Diagonal(key), _) => {
                Ok(paper::decrypt::decapsulate(key, public_part, h, header))
            }
            (ReadingKey::Dated(keys), Some((period, c3))) => {
                Ok(paper::dated::decapsulate(&keys.leaf(period)?, public_part, h, header, c3))
            }
            (ReadingKey::Dated(_), None) => Err(Error::Undated),
        }
    }

    pub(super) fn read(input: &mut Reader<'_>, scope: &Scope) -> Decoded<Self> {
        let key = SecretKey::new(scope.read_certificate(input)?, input.get()?);
        key.map(Self::new).map_err(|error| input.refuse(error))
    }

    pub(super) fn write(&self, scope: &Scope, out: &mut Writer<'_>) {
        out.put(&scope.pack(self.certificate())).put(&self.secret.secrets);
    }
}
