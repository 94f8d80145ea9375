//! Text files as editors and shells save them.

use std::io::Read;
use std::path::Path;

use crate::InputError;

/// Far above any real scenario or trace; it stops a wrong path from filling the memory.
const MOST_BYTES: u64 = 512_000_000;

/// Reads a text file in UTF-8, UTF-16 (with a byte-order mark) or Latin-1, and gives its text with
/// plain line ends. `noun` says in errors what the file should hold.
pub fn read_text(path: &Path, noun: &str) -> Result<String, InputError> {
    let fault = |why: String, fix| {
        InputError::new(format!("cannot read the {noun} {}: {why}", path.display()), fix)
    };
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| fault(error.to_string(), "check the path"))?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err(fault("it is larger than 512MB".into(), "check the path"));
    }
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes.as_slice() {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ => String::from_utf8(bytes).unwrap_or_else(|error| {
            error.as_bytes().iter().map(|&byte| char::from(byte)).collect()
        }),
    };
    if text.contains('\0') {
        return Err(fault("it is not text".into(), "check the path, or save the file as UTF-8"));
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}
