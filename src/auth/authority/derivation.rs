//! The one way from a credential to another. It can only narrow.

use super::entrance::Entrance;
use super::{Authority, Denial, GrantTerms};
use crate::config::Access;
use crate::model::{Accepted, Demand, Recency, Scopes};

/// What can be made with a credential.
pub enum Derived<'a> {
    FastPathJwt,
    IdentityJwt,
    AppSession,
    /// For a product's upstream. It opens nothing here.
    Assertion,
    Token(&'a Scopes),
    /// One that opens only these apps. Its user's role is asked at each of them, so its scopes need none here.
    AppToken(&'a Scopes, &'a [Entrance<'a>]),
    /// One of a service that has this role. With `true`, it is for apps, whose scopes need no role here.
    ServiceToken(&'a Scopes, &'a str, bool),
    /// For an OpenID client.
    Grant(&'a GrantTerms<'a>),
    /// The same, to outlive the session.
    OfflineGrant(&'a GrantTerms<'a>),
    Totp,
    Passkey,
    /// To an account at a provider.
    ProviderLink,
}

impl Authority {
    /// Whether this may make `derived`, and the scopes that it then has; `None` is not narrowed.
    ///
    /// A JWT, an app session or a plain grant hangs on its source, and is judged as that on each use. The others outlive theirs, so
    /// whatever they would let someone escape is demanded now.
    pub(crate) fn derive(&self, access: &Access, derived: &Derived) -> Result<Option<Scopes>, Denial> {
        let judge = |demand: Demand| self.judge(access, &demand);
        match derived {
            Derived::FastPathJwt | Derived::IdentityJwt if self.is_guest() => return Err(Denial::Guest),
            Derived::FastPathJwt => judge(Demand::anyone().with(Accepted::Original, Recency::Any))?,
            Derived::IdentityJwt | Derived::AppSession => judge(Demand::anyone().with(Accepted::Cookie, Recency::Any))?,
            Derived::Assertion => self.judge_terms(access, &Demand::anyone(), false)?,
            Derived::Token(scopes) => {
                judge(Demand::to_mint_tokens())?;
                scopes.0.iter().try_for_each(|scope| judge(Demand::to_use(scope.clone())))?;
                return Ok(Some(Scopes::clone(scopes)));
            }
            Derived::AppToken(scopes, entrances) => {
                judge(Demand::to_mint_tokens())?;
                entrances.iter().try_for_each(|entrance| entrance.judge(self).map(drop))?;
                return self.within_ceiling(scopes);
            }
            Derived::ServiceToken(scopes, role, is_for_apps) => {
                judge(Demand::to_equip_service(role))?;
                scopes.0.iter().filter(|_| !is_for_apps).try_for_each(|scope| judge(Demand::to_use(scope.clone())))?;
                return self.within_ceiling(scopes);
            }
            Derived::Grant(terms) | Derived::OfflineGrant(terms) => {
                judge(Demand::anyone().with(Accepted::Cookie, Recency::Any))?;
                let verdict = terms.judge(self);
                // Signing in again shows a factor too, so that comes first.
                if matches!((derived, &verdict), (Derived::OfflineGrant(_), Ok(()) | Err(Denial::NoFactorShown))) {
                    judge(Demand::anyone().with(Accepted::Cookie, Recency::Fresh))?;
                }
                verdict?;
            }
            Derived::Totp => judge(Demand::to_change_factors())?,
            // Each signs in by itself, to a session that has no ceiling and is as recent as can be.
            Derived::Passkey | Derived::ProviderLink => {
                judge(Demand::to_change_factors())?;
                judge(Demand::enrolling().with(Accepted::Cookie, Recency::StepUpInPerson))?;
            }
        }
        Ok(self.ceiling().cloned())
    }

    fn within_ceiling(&self, scopes: &Scopes) -> Result<Option<Scopes>, Denial> {
        let is_beyond = |scope: &&String| self.ceiling().is_some_and(|own| !own.cover(scope));
        scopes.0.iter().find(is_beyond).map_or(Ok(Some(scopes.clone())), |scope| Err(Denial::Scope(scope.clone())))
    }
}
