//! Postern without sockets: a request in, a response out.

mod headers;
mod pipeline;

use std::io::Read;
use std::net::IpAddr;
use std::sync::Arc;

use http::Method;

use crate::auth::keys::rotation;
use crate::auth::{Auth, Housekeeper, Provider};
use crate::config::Config;
use crate::model::{Result, Slots};
use crate::routes::products::Product;
use crate::routes::{CONSOLE_BASE, Found, Router};
use crate::store::Scrutiny;
use crate::web::Response;

/// Bodies past the usual limit that may be in memory at once.
const MOST_LARGE_BODIES: usize = 32;

/// A running Postern. Share it between threads, and hand it requests.
///
/// Dropping it stops its background thread, after a short wait for mail that is on its way.
pub struct Postern {
    pub(crate) housekeeper: Housekeeper,
    pub(crate) auth: Arc<Auth>,
    router: Router,
    large_bodies: Slots,
}

/// Adds products and providers to a [`Config`], and then starts Postern.
pub struct Builder {
    config: Config,
    products: Vec<Product>,
    providers: Vec<Box<dyn Provider>>,
}

impl Postern {
    /// Begins with what the config says.
    pub fn builder(config: Config) -> Builder {
        Builder { config, products: Vec::new(), providers: Vec::new() }
    }

    /// Answers one request. It may block, on the database or on an upstream.
    ///
    /// `peer` is the address at the other end of the socket, not one taken from a header. The body
    /// is read only as far as the route allows, and for a product only after authentication.
    pub fn handle(&self, request: http::Request<impl Read>, peer: IpAddr) -> Response {
        let (head, mut body) = request.into_parts();
        pipeline::run(self, &head, &mut body, peer)
    }

    /// Whether `path` is Postern's. A program that embeds it keeps every other path, and `/`.
    pub fn serves(&self, path: &str) -> bool {
        let is_routed = || !matches!(self.router.find(&Method::GET, path), Found::Nothing);
        is_under_console_base(path) || (!path.trim_matches('/').is_empty() && is_routed())
    }
}

impl Builder {
    /// Serves `product` beside those of the config.
    #[must_use]
    pub fn register_product(mut self, product: Product) -> Self {
        self.products.push(product);
        self
    }

    /// Appends `provider` to the chain that decides who is asking.
    #[must_use]
    pub fn add_provider(mut self, provider: impl Provider + 'static) -> Self {
        self.providers.push(Box::new(provider));
        self
    }

    /// Opens the database, creating it if there is none, and starts the background thread.
    pub fn build(self) -> Result<Postern> {
        let router = Router::new(&self.config, self.products)?;
        let mut auth = Auth::open(self.config, Scrutiny::EveryPage)?;
        auth.providers.extend(self.providers);
        rotation::adopt(&auth)?;
        let auth = Arc::new(auth);
        Ok(Postern {
            housekeeper: Housekeeper::start(Arc::clone(&auth))?,
            auth,
            router,
            large_bodies: Slots::new(MOST_LARGE_BODIES),
        })
    }
}

fn is_under_console_base(path: &str) -> bool {
    path.strip_prefix(CONSOLE_BASE).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}
