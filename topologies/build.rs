//! Builds every scenario in this directory into the crate.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn scenario_files(directory: &Path, found: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        if path.is_dir() {
            scenario_files(&path, found)?;
        } else if path.extension().is_some_and(|extension| extension == "toml")
            && !path.ends_with("Cargo.toml")
        {
            found.push(path);
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=.");
    let root = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?);
    let mut files = Vec::new();
    scenario_files(&root, &mut files)?;
    files.sort_by_key(|path| (path.components().count(), path.clone()));

    let mut table = String::from("&[\n");
    for path in files {
        let name =
            path.strip_prefix(&root)?.with_extension("").to_string_lossy().replace('\\', "/");
        table += &format!("({name:?}, include_str!({path:?})),\n");
    }
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("scenarios.rs"), table + "]")?)
}
