//! A member's own key, ready for pairings.

use alloc::boxed::Box;

use once_cell::race::OnceBox;

use super::column::Column;
use crate::curve::{G2, G2Affine, GtBytes, MaskedKey, Prepared, wiping_stack};
use crate::encoding::{Hasher, Reader, Writer};
use crate::error::{Error, Result};
use crate::keys::{Certificate, ReadingKey, SecretKey};
use crate::names::{Period, Serial};
use crate::paper::{self, Header};
use crate::roster::Scope;
use crate::scheme::{Generators, Row};

pub(crate) struct OwnKey {
    pub(crate) secret: SecretKey,
    /// Made when first used. Forgetting makes a new `OwnKey`, so that no mask outlives its secret.
    masked: OnceBox<MaskedKey>,
}

impl OwnKey {
    pub(super) fn new(secret: SecretKey) -> Self {
        Self { secret, masked: OnceBox::new() }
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

    /// SK_i under a mask, or once that is forgotten, a mask alone.
    pub(super) fn masked(&self, generators: &Generators) -> &MaskedKey {
        self.masked.get_or_init(|| {
            let mask = wiping_stack(|| Hasher::new("mask").field(&self.secret.secrets).scalar());
            let key = match &self.secret.secrets.reading {
                ReadingKey::Diagonal(key) => key,
                ReadingKey::Dated(_) => &G2Affine::default(),
            };
            Box::new(MaskedKey::new(key, &generators.h(self.certificate().slot()), mask))
        })
    }

    /// Refuses a secret key that does not belong to its certificate's row.
    pub(super) fn check(&self, generators: &Generators, h: &Prepared) -> Result<()> {
        let (masked, row) = (self.masked(generators), self.row());
        let is_good = match &self.secret.secrets.reading {
            ReadingKey::Diagonal(_) => paper::key_derive::is_diagonal(generators, h, row, masked),
            ReadingKey::Dated(keys) => {
                let key = (masked, &keys.leaf(keys.earliest())?);
                paper::dated::is_period_key(generators, h, row, key, keys.earliest())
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
        let (masked, h) = (self.masked(column.params().generators()), column.h());
        match (&self.secret.secrets.reading, date) {
            (ReadingKey::Diagonal(_), _) => {
                paper::decrypt::decapsulate(masked, public_part, h, header)
            }
            (ReadingKey::Dated(keys), Some((period, c3))) => {
                paper::dated::decapsulate((masked, &keys.leaf(period)?), public_part, h, header, c3)
            }
            (ReadingKey::Dated(_), None) => Err(Error::Undated),
        }
    }

    pub(super) fn read(input: &mut Reader<'_>, scope: &Scope) -> Result<Self> {
        SecretKey::new(scope.read_certificate(input)?, input.get()?).map(Self::new)
    }

    pub(super) fn write(&self, scope: &Scope, out: &mut Writer<'_>) {
        out.put(&scope.pack(self.certificate())).put(&self.secret.secrets);
    }
}
