//! What a token says of its address, and which issuers it may name.

use serde_json::Value;

use crate::config::{Dialect, TENANT_PLACEHOLDER};

/// Whether the issuer vouches for the `email` claim. `None` if it does not say.
pub fn vouches_for_email(claims: &Value) -> Option<bool> {
    let said = ["email_verified", "xms_edov"].map(|name| &claims[name]).into_iter().filter(|said| !said.is_null());
    // Some write the boolean as text, and Entra at times as a digit.
    said.map(|said| said == true || said == "true" || said == 1 || said == "1").reduce(|one, other| one && other)
}

/// A Google account keeps an address that it verified once, even when that mailbox has since changed hands.
pub fn proves_email(dialect: Dialect, claims: &Value) -> bool {
    let email = claims["email"].as_str().unwrap_or_default().to_ascii_lowercase();
    let is_googles_own = claims["hd"].as_str().is_some_and(|domain| !domain.is_empty())
        || ["@gmail.com", "@googlemail.com"].iter().any(|domain| email.ends_with(domain));
    vouches_for_email(claims) == Some(true) && (dialect != Dialect::Google || is_googles_own)
}

/// Whether `named` is `issuer`, in a way that this dialect writes it, for a token with these claims.
pub fn is_issuer(dialect: Dialect, issuer: &str, named: &str, claims: &Value) -> bool {
    match (dialect, claims["tid"].as_str()) {
        (Dialect::Google, _) => named == issuer || named == "accounts.google.com",
        (Dialect::Microsoft, Some(tenant)) => named == issuer.replace(TENANT_PLACEHOLDER, tenant),
        _ => named == issuer && !issuer.contains(TENANT_PLACEHOLDER),
    }
}
