//! Parses the address arguments of `send` and `receive`.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};

use fairshare_units::InputError;

const DEFAULT_PORT: u16 = 4433;

/// Resolves an address or host name, with an optional port. IPv4 is preferred, so that `localhost`
/// finds a receiver that listens on its default address.
pub fn resolve(text: &str) -> Result<SocketAddr, InputError> {
    const FIX: &str =
        "write it like `192.0.2.1`, `192.0.2.1:4433`, `[2001:db8::1]:4433` or `host:4433`";
    if let Ok(ip) = text.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>() {
        return Ok(SocketAddr::new(ip, DEFAULT_PORT));
    }
    if text.bytes().all(|byte| byte.is_ascii_digit()) || text.starts_with(':') {
        return Err(InputError::new(format!("`{text}` names no host"), FIX));
    }
    let found = if text.contains(':') {
        text.to_socket_addrs()
    } else {
        (text, DEFAULT_PORT).to_socket_addrs()
    };
    found
        .map_err(|error| InputError::new(format!("cannot resolve `{text}`: {error}"), FIX))?
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or_else(|| InputError::new(format!("`{text}` has no address"), FIX))
}

#[cfg(test)]
mod tests {
    use super::resolve;

    #[test]
    fn the_port_is_optional_in_both_families() {
        for (text, meaning) in [
            ("127.0.0.1", "127.0.0.1:4433"),
            ("127.0.0.1:5", "127.0.0.1:5"),
            ("::1", "[::1]:4433"),
            ("[::1]", "[::1]:4433"),
            ("[::1]:5", "[::1]:5"),
        ] {
            assert_eq!(resolve(text).unwrap().to_string(), meaning);
        }
        for text in ["", "4433", ":4433", "127.0.0.1:99999"] {
            assert!(resolve(text).is_err(), "{text}");
        }
    }
}
