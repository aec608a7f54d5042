//! What the database knows of each credential. None of it lets anyone sign in.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use super::{AppKey, Email, Level, Proof, Scopes, Slug, Timestamp, User, UserId};

/// A credential together with its owner, as one read finds them.
pub struct Owned<T> {
    pub credential: Arc<T>,
    pub user: Arc<User>,
}

impl<T> Clone for Owned<T> {
    fn clone(&self) -> Self {
        Self { credential: Arc::clone(&self.credential), user: Arc::clone(&self.user) }
    }
}

super::keywords! {
    SessionKind { Cookie = "cookie", Console = "console" }
}

#[derive(Clone, Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Session {
    #[schemars(extend("format" = "uuid"))]
    pub id: String,
    pub user_id: UserId,
    pub email: Email,
    pub kind: SessionKind,
    /// The level of a console token. A cookie session has none.
    #[serde(rename = "permissions")]
    pub level: Option<Level>,
    #[serde(rename = "secondFactor")]
    pub proof: Proof,
    pub ip_address: Option<String>,
    pub user_agent: String,
    pub created_at: Timestamp,
    pub last_used_at: Timestamp,
    pub expires_at: Timestamp,
    /// The id of the active organization.
    #[serde(skip)]
    pub org_id: Option<String>,
    /// As in a link, or "passkey".
    #[serde(skip)]
    pub method: String,
}

/// A session's yes, on its way to becoming a grant or an app's session: a code, a device's approval or a hand-over.
#[derive(Clone, Debug)]
pub struct Approval {
    pub session_id: String,
    /// What the session had shown then. It gains nothing by what that shows later.
    pub proof: Proof,
}

impl Approval {
    /// Its session, with no more proof than it had at the time.
    pub fn frozen(&self, session: &Session) -> Arc<Session> {
        Arc::new(Session { proof: self.proof.clone(), ..session.clone() })
    }
}

/// A session for one app's host. It lives as long as the session that it came from.
#[derive(Debug)]
pub struct AppSession {
    pub host: String,
    /// What its parent had shown at the hand-over. It gains nothing by what the parent shows later.
    pub proof: Proof,
    pub parent: Arc<Session>,
}

/// A personal access token.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Token")]
pub struct ApiToken {
    #[schemars(extend("format" = "uuid"))]
    pub id: String,
    pub user_id: UserId,
    pub email: Email,
    pub name: String,
    pub scopes: Scopes,
    /// Requests a minute, in place of the owner's tier.
    pub rate_limit: Option<u32>,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    /// The one organization that it sees.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub org: Option<Slug>,
    #[serde(skip)]
    pub org_id: Option<String>,
    /// If there are any, it opens these apps and nothing else.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub apps: Option<Vec<AppKey>>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Passkey {
    /// The WebAuthn credential id, in base64url.
    pub id: String,
    #[serde(skip)]
    pub user_id: UserId,
    pub name: String,
    /// The public key and its counter, as the WebAuthn library writes them.
    #[serde(skip)]
    pub record: String,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
}
