//! Discrete logs, as exact polynomials in the values that a party does not know.

use std::collections::BTreeMap;
use std::iter::Sum;
use std::ops::{Add, Mul, Sub};

use ark_ff::{Field, One, Zero};

use crate::Scalar;

pub type Variable = u16;

/// The variables of a product in ascending order, each as often as its power.
type Monomial = Vec<Variable>;

/// No stored coefficient is zero, so equal polynomials compare equal.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Polynomial(BTreeMap<Monomial, Scalar>);

impl Polynomial {
    pub fn constant(value: Scalar) -> Self {
        Self::power(0, 0) * value
    }

    pub fn power(variable: Variable, exponent: usize) -> Self {
        Self([(vec![variable; exponent], Scalar::one())].into())
    }

    /// The total degree and the coefficient of each term.
    pub fn terms(&self) -> impl Iterator<Item = (usize, Scalar)> {
        self.0.iter().map(|(monomial, coefficient)| (monomial.len(), *coefficient))
    }

    /// The coefficient of a power, in a polynomial of one variable.
    pub fn coefficient(&self, exponent: usize) -> Scalar {
        self.terms().filter(|term| term.0 == exponent).map(|term| term.1).sum()
    }

    /// The value of a polynomial of one variable.
    pub fn at(&self, point: Scalar) -> Scalar {
        self.terms().map(|(degree, coefficient)| coefficient * point.pow([degree as u64])).sum()
    }

    /// Whether this is a linear combination of `others`, with constant weights.
    pub fn is_in_span(&self, others: impl IntoIterator<Item = Self>) -> bool {
        // Gaussian elimination, with each row of the basis filed under its highest monomial.
        let mut basis = BTreeMap::new();
        for other in others {
            let remainder = other.reduce(&basis);
            if let Some((highest, _)) = remainder.0.last_key_value() {
                basis.insert(highest.clone(), remainder);
            }
        }
        self.clone().reduce(&basis).0.is_empty()
    }

    fn reduce(mut self, basis: &BTreeMap<Monomial, Self>) -> Self {
        while let Some((highest, &coefficient)) = self.0.last_key_value() {
            let Some(row) = basis.get(highest) else { break };
            let weight = coefficient / row.0[highest];
            self = self - row.clone() * weight;
        }
        self
    }

    fn from_terms(terms: impl Iterator<Item = (Monomial, Scalar)>) -> Self {
        let mut sum = BTreeMap::<Monomial, Scalar>::new();
        for (monomial, coefficient) in terms {
            *sum.entry(monomial).or_default() += coefficient;
        }
        sum.retain(|_, coefficient| !coefficient.is_zero());
        Self(sum)
    }
}

impl Add for Polynomial {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        [self, other].into_iter().sum()
    }
}

impl Sub for Polynomial {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.add(other * -Scalar::one())
    }
}

impl Sum for Polynomial {
    fn sum<I: Iterator<Item = Self>>(polynomials: I) -> Self {
        Self::from_terms(polynomials.flat_map(|polynomial| polynomial.0))
    }
}

impl Mul<Scalar> for Polynomial {
    type Output = Self;

    fn mul(self, factor: Scalar) -> Self {
        Self::from_terms(self.0.into_iter().map(|(monomial, value)| (monomial, value * factor)))
    }
}

impl Mul for &Polynomial {
    type Output = Polynomial;

    fn mul(self, other: Self) -> Polynomial {
        Polynomial::from_terms(self.0.iter().flat_map(|(left, x)| {
            other.0.iter().map(move |(right, y)| {
                let mut monomial = [&left[..], right].concat();
                monomial.sort_unstable();
                (monomial, x * y)
            })
        }))
    }
}

#[test]
fn a_span_holds_combinations_with_constant_weights_and_nothing_else() {
    let [x, y, z] = [0, 1, 2].map(|variable| Polynomial::power(variable, 1));
    let known = [x.clone() + y.clone(), y.clone() + z.clone() * Scalar::from(3), &x * &y];
    assert!((x.clone() - z.clone() * Scalar::from(3) + &y * &x).is_in_span(known.clone()));
    assert!(!(x.clone() - z.clone()).is_in_span(known.clone()));
    assert!(!(&z * &(x + y)).is_in_span(known));
}
