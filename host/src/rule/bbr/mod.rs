//! BBR paces at the estimated bottleneck bandwidth, and keeps about two bandwidth-delay products
//! (BDP) in flight. Rates are in packets per second.

mod common;
mod estimators;
mod policer;
mod v1;
mod v3;

use fairshare_units::parameters;

use super::Rules;

parameters! {
   struct NoSettings {}
}

pub(super) fn register(rules: &mut Rules) {
    rules.add(
        "bbr",
        "BBRv1, as in Linux: paces at the estimated bandwidth, and ignores marks and most losses",
        |_: &NoSettings, setup| Ok(Box::new(v1::Bbr::new(setup))),
    );
    rules.add(
        "bbr3",
        "BBRv3, which also keeps its loss rate under 2% (draft-ietf-ccwg-bbr)",
        |_: &NoSettings, setup| Ok(Box::new(v3::Bbr3::new(setup))),
    );
}
