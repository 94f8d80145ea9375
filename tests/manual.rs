//! The manual says what the program does.

mod common;

use std::path::PathBuf;
use std::process::Command;

use common::{FAIRSHARE, Sandbox, repository, stdout_of};

fn read(path: &str) -> String {
    std::fs::read_to_string(repository(path)).unwrap()
}

/// The fenced blocks of a page that are in `language`.
fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = read(page);
    let fenced = text.split("```").skip(1).step_by(2);
    let found: Vec<String> = fenced
        .filter_map(|block| Some(block.strip_prefix(language)?.strip_prefix('\n')?.into()))
        .collect();
    assert!(!found.is_empty(), "{page} has no {language}");
    found
}

/// Runs a page's commands in order, in an empty directory. The program is built already, so `cargo
/// run` starts it and `cargo install` has nothing to do.
fn follow(page: &str) -> Sandbox {
    const CARGO: &str = r#"cargo() {
        case "$1 $2 $3" in
            "run --release --") shift 3; fairshare "$@" ;;
            "install --locked --path") ;;
            *) return 1 ;;
        esac
    }"#;
    let script = blocks(page, "sh").concat();
    let commands: Vec<&str> =
        script.lines().filter(|line| !line.starts_with("tests/run")).collect();
    let sandbox = Sandbox::new();
    let path = format!(
        "{}:{}",
        PathBuf::from(FAIRSHARE).parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    let mut shell = Command::new("bash");
    shell
        .args(["-euxc", &format!("{CARGO}\n{}", commands.join("\n"))])
        .env("PATH", path)
        .current_dir(sandbox.path(""));
    stdout_of(shell.output().unwrap());
    sandbox
}

#[test]
#[ignore = "needs namespaces and iperf3"]
fn the_readmes_commands_work_needs_namespaces_needs_iperf3() {
    let sandbox = follow("README.md");
    assert!(sandbox.read("results/join/summary.json").contains("veth"));
    assert!(sandbox.read("results/join-2/report.html").contains("egcn/level"));
}

#[test]
#[ignore = "needs namespaces and iperf3"]
fn the_tutorials_commands_work_needs_namespaces_needs_iperf3() {
    let sandbox = follow("docs/tutorial.md");
    assert!(sandbox.read("audience/results.csv").lines().count() > 10);
}

#[test]
fn the_example_scenario_runs() {
    let sandbox = Sandbox::new();
    sandbox.write("my.toml", &blocks("docs/scenarios.md", "toml")[0]);
    assert_eq!(
        sandbox.json("compare my.toml --on sim --json")["results"][1]["completion_s"]["finished"],
        1
    );
}

#[test]
fn the_code_on_the_extending_page_is_the_example_crates() {
    let source = ["backoff", "ramp", "main"]
        .map(|file| read(&format!("examples/own-algorithms/src/{file}.rs")))
        .concat();
    for block in blocks("docs/extending.md", "rust") {
        assert!(source.contains(&block), "{block}");
    }
}

/// The text under the heading that names `algorithm`, or the page of its own.
fn section(page: &str, algorithm: &str) -> String {
    if let Ok(own) = std::fs::read_to_string(repository(&format!("docs/{algorithm}.md"))) {
        return own;
    }
    let text = read(page) + &read("docs/targeted.md");
    let is_its = |section: &&str| {
        section.lines().next().unwrap().split([' ', ',']).any(|word| word == algorithm)
    };
    let found = text.split("\n## ").skip(1).find(is_its);
    found.unwrap_or_else(|| panic!("{page} has no section on {algorithm}")).into()
}

#[test]
fn every_parameter_is_in_its_algorithms_section_of_the_manual() {
    let listed = Sandbox::new().json("list --json");
    for kind in ["queues", "rules"] {
        for algorithm in listed[kind].as_array().unwrap() {
            let name = algorithm["name"].as_str().unwrap();
            let text = section(&format!("docs/{kind}.md"), name);
            for parameter in algorithm["parameters"].as_array().unwrap() {
                let key = parameter["name"].as_str().unwrap();
                let is_there = ['`', '='].iter().any(|end| text.contains(&format!("`{key}{end}")));
                assert!(is_there, "{key} of {name}");
            }
        }
    }
}

/// Checks that a page ends with `generated` after the line `marker`, or with `UPDATE_MANUAL` makes it so.
fn check_generated(page: &str, marker: &str, generated: &str) {
    let text = read(page);
    let (written_by_hand, _) = text.split_once(marker).expect("the page has its marker");
    let expected = format!("{written_by_hand}{marker}\n{generated}");
    if std::env::var_os("UPDATE_MANUAL").is_some() {
        std::fs::write(repository(page), &expected).unwrap();
    }
    assert!(read(page) == expected, "{page} is out of date: run this test with UPDATE_MANUAL=1");
}

/// The help of `command`, and then that of each command below it.
fn help_of(sandbox: &Sandbox, command: &str) -> String {
    let help = sandbox.run(&format!("{command} --help"));
    let lines = Vec::from_iter(help.lines().map(str::trim_end));
    let title = format!("fairshare {command}");
    let mut text = format!("\n## {}\n\n```text\n{}\n```\n", title.trim_end(), lines.join("\n"));
    let listing = lines.iter().skip_while(|line| **line != "Commands:").skip(1);
    let names = listing.map_while(|line| line.strip_prefix("  ")?.split(' ').next());
    for name in names.filter(|name| !["", "help"].contains(name)) {
        text += &help_of(sandbox, format!("{command} {name}").trim_start());
    }
    text
}

#[test]
#[cfg(target_os = "linux")]
fn the_generated_command_reference_is_current() {
    check_generated("docs/commands.md", "from `--help`.", &help_of(&Sandbox::new(), ""));
}

#[test]
fn the_generated_table_of_diagnostics_is_current() {
    let mut table = String::from("\n| code | severity | meaning |\n|---|---|---|\n");
    for (code, meaning) in fairshare::results::Code::ALL {
        let [code, severity] = [serde_json::json!(code), serde_json::json!(code.severity())];
        let (code, severity) = (code.as_str().unwrap(), severity.as_str().unwrap());
        table += &format!("| `{code}` | {severity} | {meaning} |\n");
    }
    check_generated("docs/diagnostics.md", "## Codes", &table);
}

#[test]
fn the_readme_lists_every_page_and_links_lead_somewhere() {
    let readme = read("README.md");
    let mut pages = vec![repository("README.md")];
    for entry in std::fs::read_dir(repository("docs"))
        .unwrap()
        .map(Result::unwrap)
        .filter(|entry| entry.path().is_file())
    {
        assert!(
            readme.contains(&format!("(docs/{})", entry.file_name().display())),
            "{}",
            entry.path().display()
        );
        pages.push(entry.path());
    }
    for page in pages {
        let text = std::fs::read_to_string(&page).unwrap();
        for target in text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next()) {
            assert!(
                target.contains("://") || page.with_file_name(target).exists(),
                "{}: {target}",
                page.display()
            );
        }
    }
}
