//! Programs and scripts that were written against a release keep working. `tests/report` checks that
//! their files still open.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

const HERE: &str = env!("CARGO_MANIFEST_DIR");

/// Runs the example crate's program, which has every command.
fn run<'a>(args: impl IntoIterator<Item = &'a str>) -> String {
    let directory = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_own-algorithms"));
    let output = command.args(args).current_dir(&directory).output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
#[cfg(target_os = "linux")]
fn every_released_command_flag_algorithm_and_scenario_is_still_there() {
    for line in include_str!("released-names.txt").lines() {
        let (args, names) = line.split_once(':').unwrap();
        let text = run(args.split(' '));
        let words: Vec<&str> = text.split([' ', '\n', ',', '=', '[', ']']).collect();
        for name in names.split_whitespace() {
            assert!(words.contains(&name), "`{args}` has lost {name}");
        }
    }
}

#[track_caller]
fn assert_has_the_fields(today: &Value, released: &Value, path: &str) {
    match (released, today) {
        (Value::Object(fields), Value::Object(todays)) => {
            for (name, value) in fields {
                let today = todays.get(name).unwrap_or_else(|| panic!("{path}.{name} is gone"));
                assert_has_the_fields(today, value, &format!("{path}.{name}"));
            }
        }
        (Value::Array(items), Value::Array(todays)) => {
            for (item, today) in items.iter().zip(todays) {
                assert_has_the_fields(today, item, path);
            }
        }
        // Any metric may be null.
        (Value::Null, _) | (_, Value::Null) => {}
        _ => assert_eq!(std::mem::discriminant(today), std::mem::discriminant(released), "{path}"),
    }
}

#[test]
fn a_released_scenario_gives_every_released_field() {
    let directory = Path::new(HERE).join("../../tests/report/format-1/comparison");
    let released = std::fs::read_to_string(directory.join("summary.json")).unwrap();
    let today = run(["compare", directory.to_str().unwrap(), "--on", "sim", "--json"]);
    let [today, released] = [today, released].map(|text| serde_json::from_str(&text).unwrap());
    assert_has_the_fields(&today, &released, "summary");
}

#[test]
fn the_released_manuals_quinn_code_still_works() -> Result<(), Box<dyn std::error::Error>> {
    let rule = fairshare_host::rule::built_in().choose(&"tcp-f".parse()?)?;
    let mut transport = quinn::TransportConfig::default();
    fairshare_host::quic::use_rule(&mut transport, &rule, &Default::default())?;
    Ok(())
}
