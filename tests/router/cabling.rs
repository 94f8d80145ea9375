//! The router between interfaces that a user has made, rightly and wrongly.

use std::path::Path;
use std::process::{Command, Output};

use crate::common::{FAIRSHARE, repository, stdout_of};

/// Runs `script` with a network, processes and a /run of its own, which all go when it ends.
fn in_private(script: &str) -> Output {
    let sandbox = Path::new(FAIRSHARE).parent().unwrap().display();
    let private = ["--net", "--mount", "--pid", "--mount-proc", "--kill-child"];
    Command::new("timeout")
        .args(["-sKILL", "60", "unshare"])
        .args(private)
        .args(["bash", "-euc", &format!("mount -t tmpfs none /run\n{script}")])
        .env("PATH", format!("{sandbox}:{}", std::env::var("PATH").unwrap()))
        .output()
        .unwrap()
}

fn recipe() -> String {
    let page = std::fs::read_to_string(repository("docs/router.md")).unwrap();
    let block = page.split("```").find(|block| block.starts_with("sh\nip netns add"));
    block.unwrap()["sh\n".len()..].into()
}

/// The packets that the recipe's router marked, and what it said.
fn marks_and_messages(script: &str) -> (u64, String) {
    let output = in_private(script);
    let messages = String::from_utf8_lossy(&output.stderr).into_owned();
    let printed = stdout_of(output);
    let row = printed.lines().find_map(|line| line.strip_prefix("marked")).unwrap();
    (row.split_whitespace().next().unwrap().parse().unwrap(), messages)
}

#[test]
#[ignore = "needs root, ip and iperf3"]
fn needs_iperf3_the_manuals_recipe_gives_marks() {
    let (marks, messages) = marks_and_messages(&recipe());
    assert!(marks > 0 && !messages.contains("ECN-capable"), "{marks}: {messages}");
}

#[test]
#[ignore = "needs root, ip and iperf3"]
fn needs_iperf3_without_ecn_there_is_a_hint() {
    let (marks, messages) = marks_and_messages(&recipe().replace("tcp_ecn=1", "tcp_ecn=2"));
    assert_eq!((marks, messages.matches("ECN-capable").count()), (0, 1), "{messages}");
}

#[test]
#[ignore = "needs root and ip"]
fn the_two_ends_of_one_pair_are_refused() {
    let output =
        in_private("ip link add left type veth peer name right; fairshare router left right");
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("two ends of one veth pair"));
}

#[test]
#[ignore = "needs root and ip"]
fn a_loop_ends_it_and_mere_broadcasts_do_not() {
    let run = |cabling: &str, ending: &str| {
        in_private(&format!(
            "ip link add switch up type bridge
            for side in left right; do
                ip link add $side up type veth peer name to-$side; ip link set to-$side up
            done
            {cabling}
            ip address add 10.0.0.1/24 dev switch
            exec 3< <(exec fairshare router left right --delay 1ms 2>&1); router=$!
            grep -m1 forwarding <&3
            ping -bq -c 150 -i 0.002 -W 0.2 10.0.0.255 >/dev/null 2>&1 || true
            {ending}
            cat <&3; wait $router"
        ))
    };
    let looped = run("ip link set to-left master switch; ip link set to-right master switch", "");
    assert_eq!(looped.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&looped.stdout).contains("go round in a loop"));
    stdout_of(run("ip link set to-left master switch", "kill $router"));
}

#[test]
#[ignore = "needs root and ip"]
fn it_says_that_it_forwards_only_when_it_can() {
    let printed = stdout_of(in_private(
        "ip link add left up type veth peer name to-left; ip link set to-left up
        ip link add right type veth peer name to-right
        exec 3< <(exec fairshare router left right 2>&1)
        head -n1 <&3; ip link set right up
        head -n1 <&3; ip link set to-right up
        head -n1 <&3",
    ));
    let starts =
        ["waiting, because right is down", "waiting, because right has no carrier", "forwarding"];
    assert_eq!(printed.lines().count(), starts.len());
    assert!(printed.lines().zip(starts).all(|(line, start)| line.starts_with(start)), "{printed}");
}
