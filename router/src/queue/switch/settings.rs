//! Each discipline's settings under the names that its P4 file gives them.

use fairshare_units::InputError;

use crate::queue::egcn::{self, Audience};
use crate::queue::{red, targeted};

/// Names and values. A negative one is in two's complement, in its field's width.
pub(super) type Fields = Vec<(&'static str, u64)>;

fn word(value: i32) -> u64 {
    value.cast_unsigned().into()
}

pub(super) fn half_word(value: i16) -> u64 {
    value.cast_unsigned().into()
}

pub(super) fn of_red(red: &red::FixedSettings) -> Fields {
    vec![
        ("min_th", word(red.min)),
        ("max_th", word(red.max)),
        ("drop_from", word(red.drop_from)),
        ("certain_from", word(red.certain_from)),
        ("one_packet", red.scale.one_packet.into()),
        ("gentle_origin", word(red.gentle_origin)),
        ("log_run", half_word(red.log_run)),
        ("log_gentle_run", half_word(red.log_gentle_run)),
        ("log_weight", half_word(red.log_weight)),
        ("log_halvings", half_word(red.log_halvings)),
        ("waits", red.waits.into()),
    ]
}

pub(super) fn of_egcn(egcn: &egcn::FixedSettings) -> Result<Fields, InputError> {
    let share = match egcn.audience {
        Audience::All | Audience::Once => 1 << egcn::DRAW_BITS,
        Audience::Fraction(limit) => limit.into(),
        Audience::OneByRate | Audience::OneUniform => {
            return Err(InputError::new(
                "the P4 program cannot draw one flow",
                "give `audience` as `all`, `once` or a fraction",
            ));
        }
    };
    let band = egcn.max - egcn.min;
    Ok(vec![
        ("min_th", word(egcn.min)),
        ("max_th", word(egcn.max)),
        ("band", word(band)),
        ("max_fall", word(band / 2 - 1)),
        ("shift", egcn.shift.into()),
        ("hold_us", egcn.hold_us.into()),
        ("spare_from_us", egcn.spare_from_us.into()),
        ("spare_until_us", egcn.spare_until_us.into()),
        ("spaced", (egcn.audience != Audience::All).into()),
        ("once", (egcn.audience == Audience::Once).into()),
        ("share", share),
        ("sync", egcn.sync.into()),
    ])
}

/// Ports share EGCN's table of flows, so each numbers its episodes from a start of its own.
pub(super) fn first_episode(port: u16) -> u64 {
    u64::from(port) << 23
}

pub(super) fn of_targeted(targeted: &targeted::FixedSettings, port: u16) -> Fields {
    vec![
        ("small", targeted.small.into()),
        ("allowance", targeted.allowance.into()),
        ("reserve", targeted.reserve.into()),
        // A flow that passes two ports gets a slot for each.
        ("first_slot", u64::from(port) * 127),
        ("express_queue", targeted.has_express.into()),
        ("by_host", targeted.by_host.into()),
    ]
}
