//! Reading what earlier releases stored, and this one does not write.

mod parcels;
