//! Choosing an end in a form, and showing one.

use maud::{Markup, html};

use crate::model::{End, Result, Timestamp, end_in_words};
use crate::web::Fields;

const LENGTHS: [(&str, &str); 6] = [
    ("never", "With no end"),
    ("1d", "A day"),
    ("7d", "A week"),
    ("30d", "A month"),
    ("90d", "Three months"),
    ("365d", "A year"),
];

/// `usual` is the length that is chosen at first. After a form that failed, `sent` has what was typed.
pub fn inputs(usual: &str, sent: Option<&Fields>) -> Markup {
    inputs_after(&html! {}, usual, sent)
}

/// The same, but with nothing chosen, the `present` end stays.
pub fn inputs_to_change(present: Option<Timestamp>, sent: Option<&Fields>) -> Markup {
    inputs_after(&html! { option value="" { "As it is: " (end_in_words(present)) } }, "", sent)
}

/// A last day goes before a length.
pub fn in_form(form: &Fields) -> Result<Option<End>> {
    form.get("last_day").or(form.get("until")).map(str::parse).transpose()
}

pub fn shown(end: Option<Timestamp>) -> Markup {
    html! { @match end { Some(at) => time datetime=(at) { (end_in_words(end)) }, None => (end_in_words(end)) } }
}

fn inputs_after(first: &Markup, usual: &str, sent: Option<&Fields>) -> Markup {
    let chosen = sent.map_or(usual, |form| form.text("until"));
    html! {
        label {
            "For how long"
            select name="until" {
                (first)
                @for (value, label) in LENGTHS { option value=(value) selected[value == chosen] { (label) } }
            }
        }
        label { "Or the last day (UTC)" input type="date" name="last_day" value=[sent.and_then(|form| form.get("last_day"))]; }
    }
}
