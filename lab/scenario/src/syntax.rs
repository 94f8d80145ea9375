//! Suggests a fix for a line that is not valid TOML.

use toml::de::DeTable;

/// `text` is the whole file.
pub(crate) fn suggest_fix(text: &str, error: &toml::de::Error) -> String {
    let before = text.get(..error.span().unwrap_or_default().start).unwrap_or_default();
    let line = text[before.rfind('\n').map_or(0, |end| end + 1)..].lines().next();
    let line = line.and_then(|line| line.split('#').next()).unwrap_or_default();
    if error.message().contains("duplicate") {
        return match line.trim().trim_matches(['[', ']']).to_lowercase().as_str() {
            table @ ("link" | "flow" | "setup") => format!("write each of them as `[[{table}]]`"),
            _ => "keep one of them, or start another table, such as `[[flow]]`, above it".into(),
        };
    }
    if line.starts_with("```") {
        "remove this line, which is a Markdown code fence".into()
    } else if line.contains('\u{a0}') {
        "replace the no-break spaces (U+00A0) on this line with ordinary spaces".into()
    } else if let Some(corrected) = corrected(line).filter(|line| DeTable::parse(line).is_ok()) {
        format!("write `{corrected}`")
    } else {
        "write each line as `key = \"value\"`, `[link]`, `[[flow]]` or `[[setup]]`".into()
    }
}

/// `line` with its value quoted, or with `TRUE` and `FALSE` in lower case.
fn corrected(line: &str) -> Option<String> {
    let (key, value) = line.split_once(['=', ':'])?;
    let key = key.trim();
    if let Some(list) = value.trim().strip_prefix('[') {
        let items =
            list.split([',', ']']).map(|item| item.trim_matches([' ', '"', '\'', '“', '”']));
        let items: Vec<&str> = items.filter(|item| !item.is_empty()).collect();
        return Some(format!("{key} = {}", toml::Value::from(items)));
    }
    let value = value.trim_matches([' ', '\t', '"', '\'', '“', '”', ',', ';']);
    if let Ok(flag) = value.to_lowercase().parse::<bool>() {
        return Some(format!("{key} = {flag}"));
    }
    let quote = if value.contains('\\') { '\'' } else { '"' };
    (!value.is_empty() && !value.contains('[')).then(|| format!("{key} = {quote}{value}{quote}"))
}
