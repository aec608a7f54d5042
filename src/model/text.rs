//! Text that someone else chose.

/// Whether it could start a new line, reorder one or steer a terminal.
pub fn breaks_line(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes each character that [`breaks_line`].
pub fn on_one_line(text: &str) -> String {
    text.chars().fold(String::with_capacity(text.len()), |mut line, c| {
        if breaks_line(c) {
            line.extend(c.escape_default())
        } else {
            line.push(c)
        }
        line
    })
}
