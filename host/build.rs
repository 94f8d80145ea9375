//! Compiles the eBPF program, if the feature `kernel` is enabled.

use std::env;
use std::path::PathBuf;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=bpf");
    println!("cargo::rerun-if-env-changed=CLANG");
    let target = |key: &str| env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    if env::var_os("CARGO_FEATURE_KERNEL").is_none() || target("OS") != "linux" {
        return;
    }
    let clang = env::var("CLANG").unwrap_or_else(|_| "clang".into());
    let object = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join("relay.o");
    let compiled = Command::new(&clang)
        .args(["-target", if target("ENDIAN") == "big" { "bpfeb" } else { "bpfel" }])
        .args(["-mcpu=v3", "-O2", "-g", "-Wall", "-fdebug-compilation-dir=.", "-c", "bpf/relay.c"])
        .arg("-o")
        .arg(object)
        .status();
    match compiled {
        Ok(status) if status.success() => {}
        Ok(_) => println!("cargo::error=`{clang}` could not compile bpf/relay.c"),
        Err(error) => println!(
            "cargo::error=the feature `kernel` needs clang (`{clang}`: {error}); install it, or name it in $CLANG"
        ),
    }
}
