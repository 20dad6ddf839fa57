//! Headers that give the right content key and that no sender makes. A lenient reader opens each,
//! which shows that only the strict check refuses it.

use super::*;
use crate::curve::{Affine, G1, G2Affine, Point, Scalar};
use crate::scheme::period::period_point;

/// What is added to the logs of an honest wrap's points, in units of g, Ŷ1 and F(t).
#[derive(Clone, Copy, Debug)]
struct Shift {
    c1: u64,
    c2: u64,
    c3: u64,
    /// What is then done to the points.
    edit: fn(&mut Header, &mut Option<G2Affine>),
}

const HONEST: Shift = Shift { c1: 0, c2: 0, c3: 0, edit: |_, _| {} };
/// A well-formed header under another ρ, as a legacy parcel has.
const OTHER_RHO: Shift = Shift { c1: 1, c2: 1, c3: 1, ..HONEST };
const ONLY_C1: Shift = Shift { c1: 1, ..HONEST };
const ONLY_C2: Shift = Shift { c2: 1, ..HONEST };
const ONLY_C3: Shift = Shift { c3: 1, ..HONEST };

/// A parcel to the pump and the valve, and a forger that has the pump's key.
struct Scene {
    lab: Lab,
    keys: [Keys; 3],
    group: Group,
    pump: Member,
    parcel: Parcel,
    key: ContentKey,
}

impl Scene {
    fn new(period: Option<Period>) -> Self {
        let (mut lab, keys) = three();
        let group = lab.group(&keys.each_ref());
        let pump = lab.member(&keys[0], &keys.each_ref());
        let draft = period.into_iter().fold(to(&group, &[1, 2]), Draft::dated);
        let parcel = draft.seal(b"on", context(), &mut rng(0)).unwrap();
        let key = pump.unwrap_parcel(parcel.head(), context(), None).unwrap().source.key;
        Self { lab, keys, group, pump, parcel, key }
    }

    /// A wrap for the first `count` members, padded so that the pump's SK gets the content key.
    fn wrap(&self, count: usize, shift: Shift) -> Wrap {
        let members: Vec<_> = self.keys[..count].iter().collect();
        let keys: Vec<_> = members.iter().map(|keys| keys.0.certificate()).collect();
        let Head { period, commitment, .. } = self.parcel.head();
        let params = &self.lab.params;
        let period = *period;
        let commitment = *commitment;
        let target = WrapTarget { scope: self.group.scope(), keys: &keys, period, commitment };
        let log = |shift: u64| *target.rho(&self.key) + Scalar::from(shift);

        let vacant = params.capacity().slots().skip(count).map(|l| params.placeholder(l).unwrap());
        let y1 = Row::sum(keys.iter().map(|key| key.row()).chain(vacant)).a;
        let mut header = Header(Row::normalize([curve::g() * log(shift.c1), y1 * log(shift.c2)]));
        let mut c3 = period.map(|period| {
            period_point(params.generators(), period.get()).mul_secret(&log(shift.c3)).to_affine()
        });
        (shift.edit)(&mut header, &mut c3);
        let with_padded_key = |padded: &[u8; 32]| {
            let c3 = c3.map_or(Vec::new(), |c3| c3.to_compressed().to_vec());
            let bytes = [&header.to_bytes()[..], &c3, padded].concat();
            Wrap::read(&mut encoding::Reader::new(Kind::Parcel, &bytes), period.is_some()).unwrap()
        };
        let d_hat = self.lab.dk_hat(&members, slot(1)) + diagonal(&self.keys[0].1);
        let k = self.lab.equation(&header, d_hat, slot(1));
        with_padded_key(&with_padded_key(&self.key.0).unwrap_key(target, &k).0)
    }

    fn head(&self, shift: Shift) -> Head {
        let honest = self.parcel.head().as_bytes();
        let wrap = encoding::bare(&self.wrap(2, shift));
        Head::from_bytes(&[&honest[..honest.len() - wrap.len()], &wrap].concat()).unwrap()
    }

    fn repair(&self, shift: Shift) -> Repair {
        let group = self.group.tag();
        let parcel = self.parcel.head().commitment.tag();
        let request = RepairRequest { group, parcel, slot: slot(1), needs_signer: false };
        Repair { request, wrap: self.wrap(1, shift), outliers: Default::default(), signer: None }
    }

    /// What the pump makes of a part and of a repair with this shift.
    fn outcomes(&self, shift: Shift, unwrap: Unwrap) -> [Result<()>; 2] {
        let open = |head, repair| {
            let contents = unwrap(&self.pump, head, context(), repair)?.open_all(&self.parcel)?;
            assert_eq!(contents.plaintext(), b"on");
            Ok(())
        };
        let head = self.head(shift);
        let repair = self.repair(shift);
        [open(&head, None), open(self.parcel.head(), Some(&repair))]
    }
}

type Unwrap = fn(&Member, &Head, Context<'_>, Option<&Repair>) -> Result<Opener>;
const LENIENT: Unwrap = Member::unwrap_legacy_parcel;
const STRICT: Unwrap = Member::unwrap_parcel;
const OPENED: [Result<()>; 2] = [Ok(()), Ok(())];
const REFUSED: [Result<()>; 2] = [Err(WRONG_COMMITMENT), Err(WRONG_COMMITMENT)];

#[test]
fn the_wraps_that_the_crate_writes_are_the_ones_that_a_strict_reader_takes() {
    for period in [None, Some(hour(5))] {
        let scene = Scene::new(period);
        let head = scene.parcel.head();
        let repair = scene.repair(HONEST);
        assert_eq!(&scene.head(HONEST), head);
        let opener = STRICT(&scene.pump, head, context(), None).unwrap();
        assert_eq!(scene.pump.repair_parcel(&opener, &repair.request), Ok(repair));
        assert_eq!(scene.outcomes(HONEST, STRICT), OPENED);
    }
}

#[test]
fn a_strict_reader_checks_each_point_of_a_part_and_of_a_repair() {
    let cases: [(_, &[Shift]); 2] = [
        (None, &[OTHER_RHO, ONLY_C1, ONLY_C2]),
        (Some(hour(5)), &[OTHER_RHO, ONLY_C1, ONLY_C2, ONLY_C3]),
    ];
    for (period, shifts) in cases {
        let scene = Scene::new(period);
        for shift in shifts {
            assert_eq!(scene.outcomes(*shift, LENIENT), OPENED, "{shift:?}");
            assert_eq!(scene.outcomes(*shift, STRICT), REFUSED, "{shift:?}");
        }
    }
}

#[test]
fn a_wrong_c3_shows_whether_a_lenient_reader_forgets_and_not_whether_a_strict_one_does() {
    let mut scene = Scene::new(Some(Period::MAX));
    assert_eq!(scene.outcomes(ONLY_C3, LENIENT), OPENED);
    assert_eq!(scene.outcomes(ONLY_C3, STRICT), REFUSED);

    scene.pump.forget_before(Period::MAX, &mut rng(1)).unwrap();
    assert_eq!(scene.outcomes(ONLY_C3, LENIENT), REFUSED);
    assert_eq!(scene.outcomes(ONLY_C3, STRICT), REFUSED);
    assert_eq!(scene.outcomes(OTHER_RHO, LENIENT), OPENED);
    assert_eq!(scene.outcomes(OTHER_RHO, STRICT), REFUSED);
    assert_eq!(scene.outcomes(HONEST, STRICT), OPENED);
}

/// A point of this small `order`. `rest` is the order of the curve, less that factor's square.
fn point_of_order<P: Point<Affine: Affine>>(order: u8, rest: &str) -> P {
    // The libraries multiply only inside the subgroups.
    let times = |point: P, factor: &[u8]| {
        let bits = factor.iter().flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1 == 1));
        bits.fold(P::identity(), |sum, bit| if bit { sum.double() + point } else { sum.double() })
    };
    let with_x = |x: u8| {
        let mut bytes = <P::Affine as ::group::GroupEncoding>::Repr::default();
        bytes.as_mut()[0] = 0x80;
        *bytes.as_mut().last_mut()? = x;
        let point: P::Affine = curve::decode_on_curve(&bytes)?;
        Some(times(point.to_curve(), &hex::decode(rest).unwrap()))
    };
    let point = (1..).filter_map(with_x).find(|point| !bool::from(point.is_identity())).unwrap();
    assert!(bool::from(times(point, &[order]).is_identity()));
    point
}

fn of_order_11() -> G1 {
    point_of_order(
        11,
        "3704612471307385e8f4b11c0f6f71e98ebcebf11641bde11e05f8de12635b461258dc05b269c8ff\
         0a941963702343",
    )
}

fn of_order_13() -> G2 {
    point_of_order(
        13,
        "04005449cda731a7136c440a0c65b728ba1c1fa6b6708356f3b9bdc84396cab33907d71557a7d336\
         77f5d45f7cedb8cfdac10ff1fc5b48d6461e907737d78e96568f2d18c750b4b3ca5c33c3fd8ff8a7\
         0629888281914529f4e3380941cfdd",
    )
}

/// A strict reader makes no subgroup check until it has refused. Each wrap is padded so that SK
/// gets the content key from these very points, so a reader that relied on neither would open it.
#[test]
fn no_reader_takes_a_point_outside_its_subgroup_and_each_says_so() {
    let edits: [fn(&mut Header, &mut Option<G2Affine>); 6] = [
        |header, _| header.0.a = (of_order_11() + header.0.a).to_affine(),
        |header, _| header.0.b = (of_order_11() + header.0.b).to_affine(),
        |_, c3| *c3 = c3.map(|c3| (of_order_13() + c3).to_affine()),
        |header, _| header.0.a = of_order_11().to_affine(),
        |header, _| header.0.b = of_order_11().to_affine(),
        // The Miller loop of a reader that forgets meets the identity on this one.
        |_, c3| *c3 = Some(of_order_13().to_affine()),
    ];
    let refused = [Kind::Parcel, Kind::Repair].map(|kind| Err(kind.damaged(Flaw::Point)));
    let mut scene = Scene::new(Some(Period::MAX));
    for has_forgotten in [false, true] {
        if has_forgotten {
            scene.pump.forget_before(Period::MAX, &mut rng(1)).unwrap();
        }
        for (case, edit) in edits.into_iter().enumerate() {
            for reader in [STRICT, LENIENT] {
                assert_eq!(scene.outcomes(Shift { edit, ..HONEST }, reader), refused, "{case}");
            }
        }
    }
}

#[test]
fn a_strict_reader_still_checks_the_commitment() {
    let scene = Scene::new(None);
    let outcome = STRICT(&scene.pump, scene.parcel.head(), Context::new("logs"), None);
    assert_eq!(outcome.map(drop), Err(WRONG_COMMITMENT));
}
