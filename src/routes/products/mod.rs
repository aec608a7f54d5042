//! Products: APIs under `/.well-known/better/<id>/` that always need a credential.

pub mod audit;
pub mod export;
mod upstream;

use http::{HeaderMap, Method};

use super::route::Guarded;
use super::{CONSOLE_BASE, Policy, Route, Surface};
use crate::auth::{Caller, Need};
use crate::config::{Config, check_product_id};
use crate::model::{Error, Result};
use crate::web::{Call, Response};

/// An API of your own, served under `/.well-known/better/<id>/` to callers who have its permissions.
pub struct Product {
    pub(super) id: String,
    endpoints: Vec<Endpoint>,
}

struct Endpoint {
    method: Method,
    path: String,
    permission: String,
    handler: Guarded,
}

/// A request to a [`Product`] that has passed authentication and the permission check.
pub struct ProductRequest<'a> {
    call: &'a Call<'a>,
    caller: &'a Caller,
}

impl Product {
    /// A product with no endpoints yet. The id is checked when Postern is built.
    pub fn new(id: impl Into<String>) -> Self {
        Self { id: id.into(), endpoints: Vec::new() }
    }

    /// Adds an endpoint, such as `GET /tenants/:id` for those who have `read`.
    ///
    /// The permission is `read`, `write`, `admin`, or any other in `[permissions]`.
    #[must_use]
    pub fn endpoint(
        self,
        method: Method,
        path: &str,
        permission: &str,
        handler: impl Fn(&ProductRequest<'_>) -> Result<Response> + Send + Sync + 'static,
    ) -> Self {
        self.route(method, path, permission, move |call, caller| handler(&ProductRequest { call, caller }))
    }

    fn route(
        mut self,
        method: Method,
        path: &str,
        permission: &str,
        handler: impl Fn(&Call, &Caller) -> Result<Response> + Send + Sync + 'static,
    ) -> Self {
        self.endpoints.push(Endpoint {
            method,
            path: path.into(),
            permission: permission.into(),
            handler: Box::new(handler),
        });
        self
    }

    pub(super) fn into_routes(self) -> Result<Vec<Route>> {
        let route = |Endpoint { method, path, permission, handler }| {
            let policy = Policy::Protected { need: Need::Permission(permission.into()), is_limited: true, handler };
            Route::new(
                Some(method),
                &format!("{CONSOLE_BASE}/{}/{path}", self.id).replace("//", "/"),
                Surface::Product,
                policy,
            )
        };
        self.endpoints.into_iter().map(route).collect()
    }
}

impl ProductRequest<'_> {
    /// Who is asking.
    pub fn caller(&self) -> &Caller {
        self.caller
    }

    /// The decoded value of `:name` in the endpoint's path, or "" if the path has no such name.
    pub fn param(&self, name: &str) -> &str {
        self.call.param(name)
    }

    /// The first value of `name` in the query string that is not empty.
    pub fn query(&self, name: &str) -> Option<String> {
        self.call.query().owned(name)
    }

    /// The headers as they came.
    pub fn headers(&self) -> &HeaderMap {
        &self.call.head.headers
    }

    /// The body, of at most 10 MiB.
    pub fn body(&self) -> &[u8] {
        &self.call.body
    }
}

/// Those from the config, then those registered in Rust, then the built-in one if its id is free.
pub(super) fn all(config: &Config, registered: Vec<Product>) -> Result<Vec<Product>> {
    let mut products: Vec<_> = config.products.iter().map(upstream::product).collect();
    for product in registered {
        check_product_id(&product.id, products.iter().map(|other| other.id.as_str()))?;
        for endpoint in &product.endpoints {
            let refuse = |why| Error::config(format!("product {:?}: {why}", product.id));
            config.access.require_permission(&endpoint.permission).map_err(refuse)?;
        }
        products.push(product);
    }
    if products.iter().all(|product| product.id != audit::ID) {
        products.push(audit::product());
    }
    Ok(products)
}
