//! Reads text files in the encodings that editors and shells produce.

use std::io::Read;
use std::path::Path;

use crate::InputError;

/// Far above any real scenario or trace; it stops a wrong path from filling the memory.
const MAX_BYTES: u64 = 512_000_000;

/// Reads a file in UTF-8, or in UTF-16 with a byte-order mark, and returns its text with LF line
/// endings. An invalid byte becomes U+FFFD, so it corrupts only the word that it is in. `noun` says in
/// errors what the file should hold.
pub fn read_text(path: &Path, noun: &str) -> Result<String, InputError> {
    let unreadable = |why: String, fix| {
        InputError::new(format!("cannot read the {noun} {}: {why}", path.display()), fix)
    };
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(error.to_string(), "check the path"))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(unreadable("it is larger than 512MB".into(), "check the path"));
    }
    let (text, _, _) = encoding_rs::UTF_8.decode(&bytes);
    if text.contains('\0') {
        return Err(unreadable(
            "it is not text".into(),
            "check the path, or save the file as UTF-8",
        ));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
