//! What a route is, and how a request finds one.

use std::borrow::Cow;

use http::Method;
use percent_encoding::percent_decode_str;

use super::products::Product;
use crate::auth::{Caller, Need};
use crate::config::{Config, Pattern, Segment};
use crate::model::path::may_pass_for;
use crate::model::{Error, Result};
use crate::web::{Call, Response};

pub struct Router {
    routes: Vec<Route>,
}

pub struct Route {
    /// `None` takes every method.
    pub method: Option<Method>,
    pub pattern: Pattern,
    pub surface: Surface,
    pub policy: Policy,
}

/// The family of a route, which sets the shape of its errors and the headers that it gets.
#[derive(Clone, Copy, PartialEq)]
pub enum Surface {
    Console,
    Product,
    /// `/api/v1`
    Api,
    /// `/api/auth`
    Auth,
    Page,
    Gate,
    Service,
}

type Open = Box<dyn Fn(&Call) -> Result<Response> + Send + Sync>;
pub type Guarded = Box<dyn Fn(&Call, &Caller) -> Result<Response> + Send + Sync>;

/// A handler comes only with a policy, and one that takes a [`Caller`] only with a check that yields it.
pub enum Policy {
    Public(Open),
    /// Public, under the anonymous rate limit of the client's address.
    SignIn(Open),
    Protected {
        need: Need,
        is_limited: bool,
        handler: Guarded,
    },
}

pub enum Found<'a> {
    Route(&'a Route, Vec<(&'a str, String)>),
    /// The path is known, but with these methods.
    OtherMethods(Surface, Vec<&'a str>),
    Nothing,
}

impl Router {
    pub fn new(config: &Config, registered: Vec<Product>) -> Result<Self> {
        let products = super::products::all(config, registered)?;
        let mut routes = super::table::routes(config, products.iter().map(|product| product.id.clone()).collect())?;
        for product in products {
            routes.extend(product.into_routes()?);
        }
        // By length, for `find`. Then a literal goes before a parameter, as in the upstream's own router.
        routes.sort_by_cached_key(|Route { pattern: Pattern(segments), .. }| {
            (
                segments.len(),
                segments.iter().map(|segment| matches!(segment, Segment::Parameter(_))).collect::<Vec<_>>(),
            )
        });
        Ok(Self { routes })
    }

    /// Segments are decoded before they are compared, so no spelling slips past a literal.
    pub fn find(&self, method: &Method, path: &str) -> Found<'_> {
        let decode = |segment| percent_decode_str(segment).decode_utf8().ok();
        let segments: Option<Vec<_>> = path.split('/').filter(|segment| !segment.is_empty()).map(decode).collect();
        let Some(segments) = segments else { return Found::Nothing };
        let as_long = self.of_length(segments.len());
        let on_path = || as_long.iter().filter(|route| route.fits(&segments));
        if let Some(route) = on_path().find(|route| route.takes(method)) {
            let params = route.pattern.0.iter().zip(segments).filter_map(|(pattern, value)| match pattern {
                Segment::Parameter(name) => Some((name.as_str(), value.into_owned())),
                Segment::Literal(_) => None,
            });
            return Found::Route(route, params.collect());
        }
        match on_path().next() {
            Some(route) => Found::OtherMethods(
                route.surface,
                on_path().flat_map(|route| &route.method).map(Method::as_str).collect(),
            ),
            None => Found::Nothing,
        }
    }

    /// What is needed for the other endpoints that an upstream might take `call` for.
    pub fn needs_of_lookalikes(&self, found: &Route, call: &Call) -> Vec<&Need> {
        self.of_length(found.pattern.0.len())
            .iter()
            .filter(|other| other.takes(&call.head.method) && other.could_be_meant_by(found, call))
            .filter_map(|other| if let Policy::Protected { need, .. } = &other.policy { Some(need) } else { None })
            .collect()
    }

    fn of_length(&self, length: usize) -> &[Route] {
        let shorter_than = |length| self.routes.partition_point(|route| route.pattern.0.len() < length);
        &self.routes[shorter_than(length)..shorter_than(length + 1)]
    }
}

impl Route {
    pub fn new(method: Option<Method>, path: &str, surface: Surface, policy: Policy) -> Result<Self> {
        Ok(Self { method, pattern: path.parse().map_err(Error::config)?, surface, policy })
    }

    fn fits(&self, segments: &[Cow<str>]) -> bool {
        let fits = |(pattern, segment): (&Segment, &Cow<str>)| match pattern {
            Segment::Literal(literal) => literal == segment,
            Segment::Parameter(_) => true,
        };
        self.pattern.0.len() == segments.len() && self.pattern.0.iter().zip(segments).all(fits)
    }

    /// Whether it differs from `found` by literals that the parameters of `call` may pass for.
    fn could_be_meant_by(&self, found: &Self, call: &Call) -> bool {
        let pairs = || self.pattern.0.iter().zip(&found.pattern.0);
        let agrees = |pair: (&Segment, &Segment)| match pair {
            (Segment::Literal(literal), Segment::Literal(other)) => literal == other,
            (Segment::Literal(literal), Segment::Parameter(name)) => may_pass_for(call.param(name), literal),
            (Segment::Parameter(_), _) => true,
        };
        pairs().any(|pair| matches!(pair, (Segment::Literal(_), Segment::Parameter(_)))) && pairs().all(agrees)
    }

    fn takes(&self, method: &Method) -> bool {
        self.method.as_ref().is_none_or(|own| own == method || (own == Method::GET && method == Method::HEAD))
    }
}

impl Surface {
    pub fn name(self) -> &'static str {
        match self {
            Self::Console => "console",
            Self::Product => "product",
            Self::Api => "api",
            Self::Auth => "auth",
            Self::Page => "page",
            Self::Gate => "gate",
            Self::Service => "service",
        }
    }
}
