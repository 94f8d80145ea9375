//! The P4 sources, embedded because an installed program has no checkout.

macro_rules! built_in {
    ($($name:literal),* $(,)?) => { &[$((concat!("p4/", $name), include_str!($name))),*] };
}

/// The path and text of each part of the program.
pub const FILES: &[(&str, &str)] = built_in![
    "aqm.p4",
    "egcn.p4",
    "fairshare.p4",
    "gauge.p4",
    "headers.p4",
    "packet.p4",
    "primitives.p4",
    "red.p4",
    "step.p4",
    "targeted.p4",
    "targeted_controller.p4",
    "tofino/aqm.p4",
    "tofino/fairshare.p4",
    "tofino/gauge.p4",
    "tofino/packet.p4",
    "tofino/primitives.p4",
    "types.p4"
];

/// The Python that sets up a Tofino. It lacks only a call of `run` with the settings.
pub const TOFINO_CONTROL_PLANE: &str = include_str!("tofino/control_plane.py");
