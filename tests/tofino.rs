//! `fairshare p4 --target tofino2`, and the program for Tofino 2.

mod common;

use std::path::Path;
use std::process::Command;

use common::{FAIRSHARE, Sandbox, number, repository, stdout_of};
use serde_json::{Value, json};

/// The calls that the set-up script for `queue` makes, each as a table, a method and its arguments.
fn set_up(sandbox: &Sandbox, queue: &str, schema: Option<&str>) -> Vec<Value> {
    let link = "--rate 10Gbit --delay 5ms --port 136 --port 400";
    sandbox.write("set_up.py", sandbox.run(&format!("p4 --target tofino2 {link} --queue {queue}")));
    let ours = Path::new(FAIRSHARE).parent().unwrap().display();
    let mut python = Command::new("python3");
    python.arg(repository("tests/p4/fake_bfrt.py")).arg("set_up.py").args(schema);
    python
        .current_dir(sandbox.path(""))
        .env("PATH", format!("{ours}:{}", std::env::var("PATH").unwrap()));
    serde_json::from_str(&stdout_of(python.output().unwrap())).unwrap()
}

fn calls<'a>(all: &'a [Value], table: &str, method: &str) -> Vec<&'a Value> {
    all.iter()
        .filter(|call| call[0].as_str().unwrap().ends_with(table) && call[1] == method)
        .collect()
}

#[test]
#[ignore = "needs Python"]
fn thresholds_are_in_cells_and_times_in_the_switchs_clock_needs_python() {
    let all = set_up(&Sandbox::new(), "egcn:min=100p,hold=128ms", None);
    let settings = calls(&all, "egcn.of_port", "add_with_load")[1];
    assert_eq!(settings[2], json!([400]));
    // A frame of 1518 bytes takes 9 cells.
    assert_eq!([&settings[3]["min_th"], &settings[3]["hold_us"]], [900 << 12, 125_000]);
    assert_eq!(calls(&all, "sched_shaping", "mod")[0][3]["max_rate"], 10_000_000);
    assert_eq!(calls(&all, "express_queues", "add_with_note_express")[1][2], json!([3, 145, 400]));
}

#[test]
#[ignore = "needs Python"]
fn the_controller_advances_each_ports_round_by_about_what_it_sends_needs_python() {
    let all = set_up(&Sandbox::new(), "targeted", None);
    let updates = calls(&all, "thresholds.of_port", "mod_with_load");
    let rounds = Vec::from_iter(
        updates.iter().filter(|call| call[2] == json!([400])).map(|call| number(&call[3]["round"])),
    );
    // Its counters rise by 20 kB for each of its updates, and there is one flow.
    assert!(rounds.len() == 25 && rounds.is_sorted(), "{rounds:?}");
    assert!((0.5..1.1).contains(&((rounds[24] - rounds[4]) / (20.0 * 20e3))), "{rounds:?}");
}

#[test]
fn it_refuses_what_a_tofino_cannot_do() {
    for (args, words) in [
        ("--queue step", "red, egcn, targeted"),
        ("--queue egcn --buffer 30000p", "at most 29127p"),
        ("--queue red:max=20000p --buffer 25000p", "lower `max`"),
        ("--queue egcn:audience=one-uniform", "cannot draw one flow"),
    ] {
        let errors = Sandbox::new().fail(&format!("p4 --target tofino2 --rate 1Gbit {args}"), 2);
        assert!(errors.contains(words), "{args}: {errors}");
    }
}

mod needs_tofino_needs_python {
    use super::*;

    /// The compiler also ends well when the program needs too many stages. The assembler does not.
    fn assert_fits_and_can_be_set_up(discipline: &str, parameters: &str) {
        let sandbox = Sandbox::new();
        sandbox.run("p4 --export .");
        let run = |line: &str| {
            let mut words = line.split_whitespace();
            stdout_of(
                Command::new(words.next().unwrap())
                    .args(words)
                    .current_dir(sandbox.path(""))
                    .output()
                    .unwrap(),
            )
        };
        run(&format!(
            "p4c-barefoot --target tofino2 --arch t2na -D__TARGET_TOFINO__=2 -D__TOFINO2_VARIANT__=1 \
             -DWITH_{} --no-clot -o . --bf-rt-schema bfrt.json p4/tofino/fairshare.p4",
            discipline.to_uppercase()
        ));
        run("bfas --target tofino2 -o binary fairshare.tofino2/pipe/fairshare.bfa");
        assert!(sandbox.path("binary/tofino2.bin").exists());
        set_up(&sandbox, &format!("{discipline}:{parameters}"), Some("bfrt.json"));
    }

    #[test]
    #[ignore = "needs p4c-barefoot and bfas"]
    fn red_fits() {
        assert_fits_and_can_be_set_up("red", "max_p=0.9,min=500p");
    }

    #[test]
    #[ignore = "needs p4c-barefoot and bfas"]
    fn egcn_fits() {
        assert_fits_and_can_be_set_up("egcn", "audience=0.5");
    }

    #[test]
    #[ignore = "needs p4c-barefoot and bfas"]
    fn targeted_fits() {
        assert_fits_and_can_be_set_up("targeted", "weights=46:3");
    }
}
