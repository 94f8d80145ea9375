//! Wrong input, which is refused before any interface is opened.

use crate::common::Sandbox;

#[test]
fn wrong_flags_name_their_cause_and_fix() {
    let sandbox = Sandbox::new();
    sandbox.write("zeros", "0\n0\n");
    for (flags, words) in [
        ("", "unknown interface `no-such-a`"),
        ("--rate 20", "Mbit"),
        ("--rate 0", "never sends"),
        ("--delay -5ms", "--delay"),
        ("--delay-for 99999=1ms", "5201=40ms"),
        ("--delay-for 80=1ms --delay-for 80=2ms", "port 80 twice"),
        ("--loss 1", "write `1%`"),
        ("--loss 0.029", "write `0.029%` or `2.9%`"),
        ("--reorder 0.0007", "write `0.0007%` or `0.07%`"),
        ("--rate 1Mbit --queue ecgn", "did you mean `egcn`"),
        ("--rate 1Mbit --buffer 20p --queue egcn:min=30p,max=40p", "the buffer holds only 20"),
        ("--back-rate 1Mbit --back-buffer 0p", "--back-buffer: "),
        ("--trace zeros", "only zeros"),
        ("--trace missing", "cannot read the trace missing"),
        ("--trace zeros --rate 1Mbit", "cannot be used with"),
        ("--stats s --stats-interval 0", "from 1ms to 1h"),
    ] {
        let errors = sandbox.fail(&format!("router no-such-a no-such-b {flags}"), 2);
        assert!(errors.contains(words), "{flags}: {errors}");
    }
}

#[test]
fn a_failed_start_leaves_earlier_files_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("old.jsonl", "precious");
    sandbox.fail("router no-such-a no-such-b --stats old.jsonl", 2);
    assert_eq!(sandbox.read("old.jsonl"), "precious");
}
